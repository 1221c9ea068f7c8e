// Changes that neither the Worker nor the shop's code sees: only PostgreSQL's triggers and the relay do.
import { setTimeout as sleep } from "node:timers/promises";
import type { PGlite } from "@electric-sql/pglite";
import type { Tables } from "../../../config/postgres-schema.ts";
import { backlogOf, type Connection } from "../../postgres/outbox.ts";
import { Relay, type RelayOptions } from "../../postgres/relay.ts";
import { setupSql } from "../../postgres/setup.ts";

const TABLES: Tables = { products: [{ groups: ["products", "product:{id}"] }] };

/** The relay would catch the shop's own writes too, and a forgotten purge could then never be shown. */
const ONLY_PLAIN_SQL = `
  CREATE FUNCTION skip_row() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END';
  CREATE TRIGGER only_plain_sql BEFORE INSERT ON edgestash.outbox FOR EACH ROW
    WHEN (current_setting('demo.plain_sql', true) IS DISTINCT FROM 'on') EXECUTE FUNCTION skip_row();
`;

const POLL_MS = 10;
const MAX_POLLS = 500;

export type PlainSql = Awaited<ReturnType<typeof startPlainSql>>;

/** Runs the real setup and the real relay on the demo's database. */
export async function startPlainSql(postgres: PGlite, { purge, log }: Pick<RelayOptions, "purge" | "log">) {
  await postgres.exec(setupSql(TABLES) + ONLY_PLAIN_SQL);
  const query: Connection["query"] = async <Row>(sql: string, parameters?: unknown[]) =>
    (await postgres.query<Row>(sql, parameters)).rows;
  async function connect(onNotification: () => void): Promise<Connection> {
    const unsubscribe = postgres.onNotification(onNotification);
    return { query, close: async () => unsubscribe() };
  }
  const relay = new Relay({ tables: TABLES, connect, purge, log });
  await relay.start();

  /** Commits a statement, and gives the first row that it returns. */
  const run = (sql: string, ...parameters: unknown[]): Promise<object | undefined> =>
    postgres.transaction(async (transaction) => {
      await transaction.exec("SET LOCAL demo.plain_sql = 'on'");
      return (await transaction.query<object>(sql, parameters)).rows[0];
    });

  /** Waits a few seconds at most for the relay to empty the outbox. */
  async function relayed(): Promise<void> {
    for (let polls = 0; polls < MAX_POLLS && (await backlogOf({ query })).rows > 0; polls++)
      await sleep(POLL_MS);
  }

  return { run, relayed, close: () => relay.close() };
}
