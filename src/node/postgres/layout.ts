// Changes that fire no trigger: a partition is dropped or attached, a table is swapped for another, or its triggers
// are off for a while. They all show in the catalog. A table's layout is a digest of that, and `edgestash.watched`
// keeps the last one seen, so a change is also found after a time without a relay.

/** A statement's trigger misses what is written through a parent or a child, or by a subscription. */
export const needsRowTriggers = (relation: string): string => `(
    (SELECT relkind = 'p' FROM pg_class WHERE oid = ${relation})
    OR EXISTS (SELECT FROM pg_inherits WHERE inhrelid = ${relation})
    OR EXISTS (SELECT FROM pg_inherits WHERE inhparent = ${relation})
    OR EXISTS (SELECT FROM pg_subscription_rel WHERE srrelid = ${relation}))`;

/** Bits of `pg_trigger.tgtype`. */
const [FOR_EACH_ROW, ON_TRUNCATE] = [1, 32];

/**
 * Each watched table's layout now, and whether its triggers see every insert, update and delete. A partition that was
 * made after the setup has no trigger for a truncate, but a truncate gives it a new file.
 */
const LAYOUTS = `WITH RECURSIVE family (table_name, capture, id) AS (
    SELECT table_name, capture, pg_class.oid FROM edgestash.watched
    JOIN pg_namespace ON nspname = schema_name
    JOIN pg_class ON relnamespace = pg_namespace.oid AND relname = relation_name
    UNION SELECT table_name, capture, inhrelid FROM pg_inherits JOIN family ON inhparent = id
  ), members AS (
    SELECT table_name, id, writes = 3 AND (by_rows OR NOT ${needsRowTriggers("id")}) AS sees_writes,
      CASE WHEN truncates = 0 THEN (SELECT relfilenode FROM pg_class WHERE oid = id) END AS file
    FROM family, LATERAL (
      SELECT count(*) FILTER (WHERE tgtype & ${ON_TRUNCATE} = 0) AS writes,
        count(*) FILTER (WHERE tgtype & ${ON_TRUNCATE} > 0) AS truncates,
        bool_or(tgtype & ${FOR_EACH_ROW} > 0) AS by_rows
      FROM pg_trigger WHERE tgrelid = id AND tgenabled IN ('A', 'O')
        AND (SELECT proname FROM pg_proc WHERE oid = tgfoid) = capture
    ) triggers
  )
  SELECT table_name, capture, layout AS last_layout, coalesce(bool_and(sees_writes), false) AS sees_writes,
    sha256(coalesce(string_agg(concat_ws(' ', id, sees_writes, file), ',' ORDER BY id), '')::bytea) AS layout
  FROM edgestash.watched LEFT JOIN members USING (table_name) GROUP BY watched.table_name`;

/**
 * Adds a change to any row to the outbox for each table whose layout is not the last one seen, and returns the trigger
 * functions of the tables whose triggers are sound. JIT is off because compiling this takes far longer than running it.
 */
export const CHECK_LAYOUTS_FUNCTION = `CREATE OR REPLACE FUNCTION edgestash.check_layouts() RETURNS SETOF name LANGUAGE sql
  SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off AS $layouts$
WITH layouts AS (
  ${LAYOUTS}
), changed AS (
  UPDATE edgestash.watched SET layout = layouts.layout FROM layouts
  WHERE watched.table_name = layouts.table_name AND watched.layout IS DISTINCT FROM layouts.layout
  RETURNING watched.table_name, last_layout
), noted AS (
  INSERT INTO edgestash.outbox (table_name, keys) SELECT table_name, '{}' FROM changed WHERE last_layout IS NOT NULL
)
SELECT capture FROM layouts WHERE sees_writes
$layouts$;`;
