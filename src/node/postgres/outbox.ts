// The relay's queries. Each is a transaction by itself, so no lock is held while the Worker is asked, and a relay
// that hangs cannot hold up another.
import { BATCH_ROWS, MAX_BACKLOG, MAX_KEYS } from "./limits.ts";
import { functionOf, type Watch } from "./watch.ts";

export interface Connection {
  query<Row>(sql: string, parameters?: unknown[]): Promise<Row[]>;
  close(): Promise<void>;
}

/** Columns as text. One that is null or missing is unknown. */
export type Keys = Record<string, string | null>;

export interface Change {
  id: string;
  table: string;
  keys: Keys;
  /** Since the statement, which may be well before its commit. */
  ageMs: number;
}

const ageMs = (time: string) => `(extract(epoch FROM clock_timestamp() - ${time}) * 1000)::float8`;

/** Keeps one merge well within a query's timeout. */
const MERGE_ROWS = 250_000;

/** Ids commit out of order, so this always starts from the lowest: a cursor would skip a late commit. */
export const oldestChanges = (db: Connection): Promise<Change[]> =>
  db.query(`SELECT id::text, table_name AS table, keys, ${ageMs("created_at")} AS "ageMs"
    FROM edgestash.outbox ORDER BY outbox.id LIMIT ${BATCH_ROWS}`);

/** A row that is locked is being deleted or merged by another relay. Waiting for it could deadlock. */
export async function acknowledge(db: Connection, changes: Change[]): Promise<void> {
  await db.query(
    `DELETE FROM edgestash.outbox WHERE id = ANY (ARRAY(
      SELECT id FROM edgestash.outbox WHERE id = ANY ($1::bigint[]) FOR UPDATE SKIP LOCKED))`,
    [changes.map(({ id }) => id)],
  );
}

export async function backlogOf(db: Pick<Connection, "query">): Promise<{ rows: number; ageMs: number }> {
  const [backlog = { rows: 0, ageMs: 0 }] = await db.query<{ rows: number; ageMs: number }>(
    `SELECT count(*)::float8 AS rows, coalesce(${ageMs("min(created_at)")}, 0) AS "ageMs" FROM edgestash.outbox`,
  );
  return backlog;
}

/** Replaces a table's rows by their distinct keys, or by their namespaces, or by `{}`: the first that is few enough. */
const MERGE = `WITH taken AS (
    DELETE FROM edgestash.outbox WHERE id = ANY (ARRAY(
      SELECT id FROM edgestash.outbox WHERE table_name = $1 LIMIT ${MERGE_ROWS} FOR UPDATE SKIP LOCKED))
    RETURNING keys, created_at
  ), merged AS (
    SELECT coalesce(
      (SELECT array_agg(keys) FROM (SELECT DISTINCT keys FROM taken LIMIT ${MAX_KEYS + 1}) exact
        HAVING count(*) <= ${MAX_KEYS}),
      (SELECT array_agg(keys) FROM (SELECT DISTINCT keys - $2::text[] AS keys FROM taken LIMIT ${MAX_KEYS + 1}) wide
        HAVING count(*) <= ${MAX_KEYS}),
      ARRAY['{}'::jsonb]) AS keys, min(created_at) AS created_at
    FROM taken HAVING count(*) > 0
  )
  INSERT INTO edgestash.outbox (table_name, keys, created_at) SELECT $1, unnest(keys), created_at FROM merged`;

/** Shrinks each backlog that is over the limit, within the database. False if there was none. */
export async function mergeBacklogs(db: Connection, watches: Watch[]): Promise<boolean> {
  const crowded = await db.query<{ table: string; rows: number }>(
    `SELECT table_name AS table, count(*)::float8 AS rows FROM edgestash.outbox
      GROUP BY table_name HAVING count(*) > ${MAX_BACKLOG}`,
  );
  for (const { table, rows } of crowded) {
    const details = watches.find(({ name }) => name === table)?.details ?? [];
    for (let left = rows; left > 0; left -= MERGE_ROWS - MAX_KEYS) await db.query(MERGE, [table, details]);
  }
  return crowded.length > 0;
}

export async function hasOutbox(db: Connection): Promise<boolean> {
  return (await db.query("SELECT WHERE to_regclass('edgestash.outbox') IS NOT NULL")).length > 0;
}

/**
 * Puts the changes that fired no trigger in the outbox. Gives the tables whose triggers are missing, disabled, of the
 * wrong kind, or made for other columns.
 */
export async function checkLayouts(db: Connection, watches: Watch[]): Promise<Watch[]> {
  const sound = await db.query<{ name: string }>("SELECT edgestash.check_layouts() AS name");
  return watches.filter((watch) => !sound.some(({ name }) => name === functionOf(watch)));
}
