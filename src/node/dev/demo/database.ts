import { setTimeout as sleep } from "node:timers/promises";
import { HTTPException } from "hono/http-exception";
import { optional } from "../../optional.ts";

// An order copies its product's name and price, so changing a product never makes an order stale.
const SCHEMA = `
  CREATE TABLE products (id serial PRIMARY KEY, name text NOT NULL, price numeric(10, 2) NOT NULL);
  CREATE TABLE orders (
    id serial PRIMARY KEY,
    customer text NOT NULL,
    product text NOT NULL,
    quantity integer NOT NULL,
    total numeric(14, 2) NOT NULL
  );
  INSERT INTO products (name, price) VALUES
    ('Espresso cup', 9.50), ('Pour-over kettle', 48), ('Hand grinder', 79), ('Paper filters', 4.25),
    ('Digital scale', 32), ('Milk jug', 14), ('House blend, 250 g', 11.75), ('Travel mug', 22);
  INSERT INTO orders (customer, product, quantity, total) VALUES
    ('alice', 'Hand grinder', 1, 79), ('alice', 'Paper filters', 2, 8.50), ('bob', 'Travel mug', 1, 22);
`;

/** Only the plain form: `/products/07` would be cached under a group that no purge of product 7 names. */
export const ID_PATH = "/:id{[1-9][0-9]{0,8}}";

export function found(row: object | undefined): object {
  if (!row) throw new HTTPException(404, { message: "Not found." });
  return row;
}

export type Database = Awaited<ReturnType<typeof openDatabase>>;

/** The shop's database, made as slow as `settings.delayMs` says. */
export async function openDatabase(delayMs: number) {
  const { PGlite } = await optional("@electric-sql/pglite", () => import("@electric-sql/pglite"));
  const postgres = await PGlite.create();
  await postgres.exec(SCHEMA);
  const settings = { delayMs };

  async function all(sql: string, ...parameters: unknown[]): Promise<object[]> {
    // PGlite runs one query at a time, so a pg_sleep would make concurrent requests queue.
    if (settings.delayMs > 0) await sleep(settings.delayMs);
    return (await postgres.query<object>(sql, parameters)).rows;
  }

  /** The query's first row, or a 404. */
  async function one(sql: string, ...parameters: unknown[]): Promise<object> {
    const [row] = await all(sql, ...parameters);
    return found(row);
  }

  return { postgres, settings, all, one, close: () => postgres.close() };
}
