import { afterAll, beforeAll } from "vitest";
import { parseTables } from "../../src/config/postgres-schema.ts";
import { startPostgres } from "../support/postgres.ts";

export const NEEDS_SERVER = "on a PostgreSQL server (skipped when none is installed)";

export const tablesOf = (tables) => parseTables({ tables });

export const SHOP_SCHEMA = `
  CREATE TABLE products (id bigint PRIMARY KEY, name text);
  CREATE TABLE orders (id int PRIMARY KEY, user_id text, card text);
  INSERT INTO products VALUES (7, 'cup'), (8, 'jug');
  INSERT INTO orders VALUES (1, 'u1', 'card-4242'), (2, 'u2', 'card-4242');`;

export const SHOP_TABLES = {
  orders: { namespace: "{user_id}", groups: ["orders"] },
  products: { groups: ["product:{id}"] },
};

/** A server for the tests of one `describe`. The object is filled before the first of them. */
export function sharedServer(settings) {
  const server = {};
  beforeAll(async () => void Object.assign(server, await startPostgres(settings)), 120_000);
  afterAll(() => server.close?.());
  return server;
}
