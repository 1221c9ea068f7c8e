import { readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { batchOf } from "../../src/node/postgres/batch.ts";
import { MAX_KEYS, MAX_VALUE_LENGTH } from "../../src/node/postgres/limits.ts";
import { checkLayouts } from "../../src/node/postgres/outbox.ts";
import { removalSql, setupSql } from "../../src/node/postgres/setup.ts";
import { functionOf, watchesOf } from "../../src/node/postgres/watch.ts";
import { root } from "../support/bundles.ts";
import { hasPostgres } from "../support/postgres.ts";
import { NEEDS_SERVER, SHOP_SCHEMA, SHOP_TABLES, sharedServer, tablesOf } from "./fixtures.ts";

describe.skipIf(!hasPostgres)(`the triggers, ${NEEDS_SERVER}`, { timeout: 120_000 }, () => {
  const server = sharedServer({ max_prepared_transactions: 1, wal_level: "logical" });

  async function watched(schema = SHOP_SCHEMA, tables = SHOP_TABLES) {
    const db = await server.database(schema);
    await db.sql(setupSql(tablesOf(tables)));
    /** Runs SQL, and takes the keys that are then in the outbox. */
    async function keysAfter(text) {
      await db.sql(text);
      const taken = "WITH taken AS (DELETE FROM edgestash.outbox RETURNING keys) TABLE taken";
      return (await db.sql(`${taken} ORDER BY keys::text COLLATE "C"`)).map(({ keys }) => keys);
    }
    /** Runs SQL and then the relay's check. Gives the keys in the outbox, and the tables that are not watched. */
    async function checkAfter(text) {
      await db.sql(text);
      const unwatched = await checkLayouts({ query: db.sql }, watchesOf(tablesOf(tables)));
      return [await keysAfter(""), unwatched.map(({ name }) => name)];
    }
    return { ...db, keysAfter, checkAfter };
  }

  const users = (...names) => names.map((user_id) => ({ user_id }));

  test("each kind of write leaves its old and new keys, and no other column", async () => {
    const { keysAfter } = await watched();
    for (const [text, keys] of [
      ["INSERT INTO orders VALUES (3, 'u3', 'card'), (4, 'u3', 'card')", users("u3")],
      ["UPDATE orders SET card = 'other' WHERE id = 1", users("u1")],
      ["UPDATE orders SET user_id = 'u4' WHERE id = 1", users("u1", "u4")],
      [
        "INSERT INTO orders VALUES (2, 'u5'), (5, 'u6') ON CONFLICT (id) DO UPDATE SET user_id = 'u5'",
        users("u2", "u5", "u6"),
      ],
      ["DELETE FROM orders WHERE id = 3", users("u3")],
      ["UPDATE orders SET card = '' WHERE false", []],
      ["BEGIN; DELETE FROM orders; TRUNCATE products; ROLLBACK", []],
      [
        "BEGIN; SAVEPOINT s; DELETE FROM orders; ROLLBACK TO s; DELETE FROM orders WHERE id = 5; COMMIT",
        users("u6"),
      ],
      ["INSERT INTO orders VALUES (6, NULL)", users(null)],
      ["INSERT INTO products VALUES (9007199254740993)", [{ id: "9007199254740993" }]],
      [
        "BEGIN; SET LOCAL session_replication_role = replica; DELETE FROM orders WHERE id = 1; COMMIT",
        users("u4"),
      ],
      ["TRUNCATE orders", [{}]],
    ]) {
      expect(await keysAfter(text), text).toEqual(keys);
    }
  });

  test("a cascade, a table without columns to read, and a writer without rights to the outbox", async () => {
    const { keysAfter } = await watched(
      `CREATE TABLE lists (id int PRIMARY KEY); CREATE TABLE items (list int REFERENCES lists ON DELETE CASCADE);
       INSERT INTO lists VALUES (1); INSERT INTO items VALUES (1);
       CREATE ROLE writer; GRANT ALL ON lists TO writer`,
      { lists: { groups: "lists" }, items: { groups: "list:{list}" } },
    );
    expect(await keysAfter("SET ROLE writer; DELETE FROM lists; RESET ROLE")).toEqual([{ list: "1" }, {}]);
  });

  test("names keep their case and their odd characters, and values stay text", async () => {
    const column = `User's "id" \\ $capture$ $setup$ %s`;
    const quoted = `"${column.replaceAll('"', '""')}"`;
    const { sql, keysAfter } = await watched(
      `CREATE SCHEMA "Shop"; CREATE TABLE "Shop"."Order" (${quoted} text, changed date, r timestamptz);
       CREATE TABLE "a.b'; DROP TABLE x; --" (id int); SET standard_conforming_strings = off`,
      {
        "Shop.Order": { namespace: `{${column}}`, groups: ["{changed}", "{r}"] },
        '"a.b\'; DROP TABLE x; --"': { groups: "{id}" },
      },
    );
    const value = `'); DROP TABLE "Shop"."Order"; -- \\ größe {x}`;
    await sql("SET DateStyle = German; SET TimeZone = 'Asia/Tokyo'");
    await sql(`INSERT INTO "Shop"."Order" VALUES ($1, '2026-01-02', '2026-01-02T03:04:05Z')`, [value]);
    expect(await keysAfter(`INSERT INTO "a.b'; DROP TABLE x; --" VALUES (1)`)).toEqual([
      { id: "1" },
      { [column]: value, changed: "2026-01-02", r: "2026-01-02 03:04:05+00" },
    ]);
  });

  test("an array purges each item of the old and the new row, and a null item widens", async () => {
    const tables = { posts: { groups: "{tags}", widenTo: { groups: "any" } } };
    const { sql, keysAfter } = await watched("CREATE TABLE posts (tags text[])", tables);
    async function groupsAfter(text, values) {
      await sql(text, values);
      const changes = (await keysAfter("")).map((keys) => ({ table: "posts", keys }));
      return batchOf(changes, tablesOf(tables)).requests.flatMap((targets) =>
        targets.map(({ groups }) => groups),
      );
    }
    const odd = ["plain", "a b", "c,d", '"', "\\", "{e}", "NULL", "f\ng", "größe"];
    expect((await groupsAfter("INSERT INTO posts VALUES ($1)", [odd])).slice(1)).toEqual(odd);
    expect(await groupsAfter("UPDATE posts SET tags = '{new}'")).toEqual(
      expect.arrayContaining([...odd, "new"]),
    );
    for (const [array, groups] of [
      ["[-1:0]={a,b}", ["[-1:0]={a,b}", "a", "b"]],
      ["{{a},{b}}", ["{{a},{b}}", "a", "b"]],
      ["{}", ["{}"]],
      ["{a,NULL}", ["any"]],
      ['{a,""}', ["any"]],
    ]) {
      expect(await groupsAfter("INSERT INTO posts VALUES ($1)", [array])).toEqual(groups);
    }
  });

  test("each type has the text that the manual gives", async () => {
    const manual = readFileSync(join(root, "docs/postgres.md"), "utf8");
    const rows = [...manual.matchAll(/^\| `([^`]+)` +\| `'([^`]+)'` +\| `([^`]+)` +\|$/gm)];
    const columns = rows.map(([, type], index) => `c${index} ${type}`);
    const { keysAfter } = await watched(`CREATE TABLE t (${columns})`, {
      t: { groups: rows.map((_, index) => `{c${index}}`) },
    });
    const [keys] = await keysAfter(`INSERT INTO t VALUES (${rows.map(([, , value]) => `'${value}'`)})`);
    expect(Object.values(keys)).toEqual(rows.map(([, , , text]) => text));
  });

  test("a value that is too long is cut, and then counts as unknown", async () => {
    const { keysAfter } = await watched();
    const purged = async (id, length) => {
      const [keys] = await keysAfter(`INSERT INTO orders VALUES (${id}, repeat('x', ${length}))`);
      return [
        keys.user_id.length,
        ...batchOf([{ table: "orders", keys }], tablesOf(SHOP_TABLES)).requests[0],
      ];
    };
    const namespace = "x".repeat(MAX_VALUE_LENGTH);
    expect(await purged(3, MAX_VALUE_LENGTH)).toEqual([MAX_VALUE_LENGTH, { namespace, groups: "orders" }]);
    expect(await purged(4, 1_000_000)).toEqual([MAX_VALUE_LENGTH + 1, { groups: "orders" }]);
  });

  test("a statement keeps its keys up to the limit, then only its namespaces, then nothing", async () => {
    const { keysAfter } = await watched("CREATE TABLE t (id int, u int)", {
      t: { namespace: "{u}", groups: "row:{id}" },
    });
    const insert = (u, rows) => keysAfter(`INSERT INTO t SELECT n, ${u} FROM generate_series(1, ${rows}) n`);
    expect(await insert("n % 2", MAX_KEYS)).toHaveLength(MAX_KEYS);
    expect(await insert("n % 2", MAX_KEYS + 1)).toEqual([{ u: "0" }, { u: "1" }]);
    expect(await insert("n", MAX_KEYS + 1)).toEqual([{}]);
  });

  test("a write is seen through a parent or a partition, also in one that is made later", async () => {
    const { sql, keysAfter } = await watched(
      `CREATE TABLE parted (id int) PARTITION BY LIST (id); CREATE TABLE low PARTITION OF parted FOR VALUES IN (1, 2);
       CREATE TABLE elder (id int); CREATE TABLE heir () INHERITS (elder);
       CREATE TABLE other (id int) PARTITION BY LIST (id); CREATE TABLE leaf PARTITION OF other DEFAULT`,
      { parted: { groups: "{id}" }, elder: { groups: "{id}" }, leaf: { groups: "{id}" } },
    );
    await sql("CREATE TABLE high PARTITION OF parted DEFAULT");
    for (const [text, ids] of [
      ["INSERT INTO low VALUES (1)", ["1"]],
      ["UPDATE low SET id = 2", ["1", "2"]],
      ["UPDATE parted SET id = 3", ["2", "3"]],
      ["DELETE FROM high", ["3"]],
      ["TRUNCATE low", [undefined]],
      ["INSERT INTO heir VALUES (4)", ["4"]],
      ["DELETE FROM elder", ["4"]],
      ["INSERT INTO other VALUES (5)", ["5"]],
    ]) {
      expect(
        (await keysAfter(text)).map(({ id }) => id),
        text,
      ).toEqual(ids);
    }
  });

  test("a partition that is attached, detached, dropped or truncated counts once as a change to any row", async () => {
    const { checkAfter } = await watched(
      `CREATE TABLE parted (id int) PARTITION BY LIST (id); CREATE TABLE low PARTITION OF parted FOR VALUES IN (1);
       CREATE TABLE high AS SELECT 2 AS id; CREATE TABLE other (id int)`,
      { parted: { groups: "{id}" }, other: { groups: "{id}" } },
    );
    for (const [text, keys] of [
      ["ALTER TABLE parted ADD note text; ALTER TABLE high ADD note text; CREATE INDEX ON parted (id)", []],
      ["VACUUM FULL parted", []],
      ["ALTER TABLE parted ATTACH PARTITION high DEFAULT", [{}]],
      ["TRUNCATE high", [{}]],
      ["TRUNCATE low", [{}]],
      ["BEGIN; DROP TABLE low; ROLLBACK", []],
      ["ALTER TABLE parted DETACH PARTITION high", [{}]],
      ["DROP TABLE low", [{}]],
      ["", []],
    ]) {
      expect(await checkAfter(text), text).toEqual([keys, []]);
    }
  });

  const UNWATCHING = [
    ["is made anew", "DROP TABLE products; CREATE TABLE products (id bigint)"],
    ["is swapped for another", "ALTER TABLE products RENAME TO old; CREATE TABLE products (LIKE old)"],
    ["has its triggers disabled", "ALTER TABLE products DISABLE TRIGGER USER"],
    ["gets a child", "CREATE TABLE heir () INHERITS (products)"],
    [
      "becomes a partition",
      `CREATE TABLE goods (LIKE products) PARTITION BY LIST (id);
       ALTER TABLE goods ATTACH PARTITION products DEFAULT`,
    ],
  ];

  test.each(UNWATCHING)(
    "a table that %s is named, and purged then and after the next setup",
    async (_, text) => {
      const { checkAfter } = await watched();
      expect(await checkAfter(text)).toEqual([[{}], ["products"]]);
      expect(await checkAfter("")).toEqual([[], ["products"]]);
      expect(await checkAfter(setupSql(tablesOf(SHOP_TABLES)))).toEqual([[{}], []]);
    },
  );

  test.each(UNWATCHING)(
    "a table that %s is purged even if the setup comes before any relay",
    async (_, text) => {
      const { checkAfter } = await watched();
      const [keys, unwatched] = await checkAfter(`${text}; ${setupSql(tablesOf(SHOP_TABLES))}`);
      expect([keys[0], unwatched]).toEqual([{}, []]);
    },
  );

  test("a write that logical replication brings is seen", async () => {
    const source = await server.database(`${SHOP_SCHEMA} CREATE PUBLICATION shop FOR TABLE orders`);
    await source.sql("SELECT pg_create_logical_replication_slot('shop', 'pgoutput')");
    const { sql, keysAfter, checkAfter } = await watched();
    await sql(`CREATE SUBSCRIPTION shop CONNECTION '${source.url}' PUBLICATION shop
      WITH (create_slot = false, copy_data = false)`);
    expect(await checkAfter("")).toEqual([[{}], ["orders"]]);
    await keysAfter(setupSql(tablesOf(SHOP_TABLES)));
    await source.sql("DELETE FROM orders WHERE id = 2");
    await expect.poll(() => keysAfter(""), { timeout: 60_000 }).toEqual(users("u2"));
  });

  test("a renamed column widens the purge, and fails no write", async () => {
    const { keysAfter } = await watched();
    await keysAfter("UPDATE orders SET card = 'warm plan'");
    expect(
      await keysAfter("ALTER TABLE orders RENAME user_id TO owner; UPDATE orders SET card = ''"),
    ).toEqual([{}]);
  });

  test("where two-phase commits are enabled, a write can be prepared", async () => {
    const { keysAfter } = await watched();
    expect(await keysAfter("BEGIN; DELETE FROM orders WHERE id = 1; PREPARE TRANSACTION 'one'")).toEqual([]);
    expect(await keysAfter("COMMIT PREPARED 'one'")).toEqual(users("u1"));
  });

  test("a second setup keeps the outbox, follows the configuration, and doubles nothing", async () => {
    const { sql, keysAfter } = await watched();
    await sql("DELETE FROM orders WHERE id = 1");
    for (const _ of [1, 2]) await sql(setupSql(tablesOf({ orders: { groups: "order:{id}" } })));
    expect(await keysAfter("DELETE FROM orders; DELETE FROM products")).toEqual([
      { id: "2" },
      { user_id: "u1" },
    ]);
  });

  test.each([
    [{ Orders: { groups: "g" } }, 'There is no table "Orders"'],
    [{ "shop.orders": { groups: "g" } }, 'There is no table "shop"."orders"'],
    [{ orders: { groups: "{userId}" } }, 'The table "orders" has no column "userId"'],
    [{ orders: { groups: "{ctid}" } }, 'no column "ctid"'],
    [{ cheap: { groups: "g" } }, '"cheap" is not a table'],
    [{ posts: { groups: "{tags}" } }, 'The column "tags" of "posts" holds jsonb'],
    [{ posts: { groups: "{notes}" } }, 'The column "notes" of "posts" holds json,'],
    [{ posts: { groups: "{about}" } }, 'The column "about" of "posts" holds products'],
  ])("the setup of %j fails, and leaves the old triggers", async (tables, message) => {
    const { sql, keysAfter } = await watched(
      `${SHOP_SCHEMA} CREATE VIEW cheap AS TABLE products; CREATE DOMAIN note AS json;
       CREATE TABLE posts (tags jsonb, notes note[], about products)`,
    );
    await expect(sql(setupSql(tablesOf(tables)))).rejects.toThrow(message);
    expect(await keysAfter("DELETE FROM products WHERE id = 7")).toEqual([{ id: "7" }]);
  });

  test("the tables' owner can set up and remove, and that leaves nothing", async () => {
    const { url, sql } = await server.database("CREATE ROLE app");
    await sql(`GRANT ALL ON DATABASE ${url.split("/").at(-1)} TO app; GRANT ALL ON SCHEMA public TO app; SET ROLE app;
      ${SHOP_SCHEMA} CREATE TABLE parted (id int) PARTITION BY LIST (id); CREATE TABLE part PARTITION OF parted DEFAULT`);
    const catalogs = ["namespace", "class", "proc", "trigger", "type"].map(
      (name) => `SELECT oid FROM pg_${name}`,
    );
    const objects = () => sql(`${catalogs.join(" UNION ALL ")} ORDER BY 1`);
    const before = await objects();
    await sql(setupSql(tablesOf({ ...SHOP_TABLES, parted: { groups: "g" } })));
    expect(await objects()).not.toEqual(before);
    for (const _ of [1, 2]) await sql(removalSql());
    expect(await objects()).toEqual(before);
  });

  test("a table's owner can add a partition, and no other role can put the function on a table", async () => {
    const tables = { parted: { groups: "{id}" } };
    const { sql, keysAfter } = await watched(
      `CREATE ROLE "Keeper"; CREATE ROLE guest; GRANT ALL ON SCHEMA public TO "Keeper", guest;
       CREATE TABLE parted (id int) PARTITION BY LIST (id); ALTER TABLE parted OWNER TO "Keeper"`,
      tables,
    );
    expect(
      await keysAfter(`SET ROLE "Keeper"; CREATE TABLE part PARTITION OF parted DEFAULT;
        INSERT INTO parted VALUES (1); RESET ROLE`),
    ).toEqual([{ id: "1" }]);
    const capture = functionOf(watchesOf(tablesOf(tables))[0]);
    await expect(
      sql(`GRANT USAGE ON SCHEMA edgestash TO guest; SET ROLE guest; CREATE TABLE own (id int);
        CREATE TRIGGER own AFTER INSERT ON own FOR EACH ROW EXECUTE FUNCTION edgestash.${capture}()`),
    ).rejects.toThrow("permission denied for function");
  });

  test("removal spares what somebody else keeps in the schema", async () => {
    const { sql } = await watched();
    await sql(`CREATE TABLE edgestash.notes AS SELECT 1 AS n; ${removalSql()}`);
    expect(await sql("SELECT n, to_regclass('edgestash.outbox') AS outbox FROM edgestash.notes")).toEqual([
      { n: 1, outbox: null },
    ]);
  });
});
