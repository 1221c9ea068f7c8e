// The real command between a real PostgreSQL server and the Worker in workerd.
import { once } from "node:events";
import pg from "pg";
import { describe, expect, onTestFinished, test } from "vitest";
import { MAX_BACKLOG } from "../../src/node/postgres/limits.ts";
import { at, folderWith, json, launch, patient, SLOW } from "../cli/run.ts";
import { blocks } from "../docs/pages.ts";
import { bearer, shop, warmed } from "../scenarios/fixtures.ts";
import { gate } from "../support/gate.ts";
import { hasPostgres } from "../support/postgres.ts";
import { scenario } from "../support/scenario.ts";
import { NEEDS_SERVER, SHOP_SCHEMA, SHOP_TABLES, sharedServer } from "./fixtures.ts";

const eventually = (read) => expect.poll(read, { timeout: 90_000 });

describe.skipIf(!hasPostgres)(`the relay, ${NEEDS_SERVER}`, SLOW, () => {
  const server = sharedServer();

  async function start({ routes = shop.routes, tables = SHOP_TABLES, schema = SHOP_SCHEMA } = {}) {
    const config = patient({ routes, postgres: { tables } });
    const [t, db] = await Promise.all([scenario({ config }), server.database(schema)]);
    const options = {
      cwd: folderWith({ "cache.json": JSON.stringify(config) }),
      ...at(t, { DATABASE_URL: db.url }),
    };
    const command = (name) => ["postgres", name, "--config", "cache.json"];
    expect(await json([...command("setup"), "--apply"], options)).toMatchObject({ ok: true });

    const [u1, u2] = ["u1", "u2"].map((sub) => bearer(t.jwt({ sub })));
    const refetched = await warmed(t, {
      seven: ["/products/7"],
      eight: ["/products/8"],
      orders1: ["/orders", u1],
      orders2: ["/orders", u2],
      margins1: ["/margins", u1],
    });

    async function relay(env) {
      const { run, ended } = launch(command("relay"), { ...options, env: { ...options.env, ...env } });
      await eventually(() => run.stdout + run.stderr).toContain("Relaying");
      const lines = () => run.stdout.match(/^\{.*\}$/gm)?.map((line) => JSON.parse(line)) ?? [];
      return { run, ended, lines };
    }

    // A session of its own each time, since a test may restart the server.
    async function backlog() {
      const sql = await db.session();
      return (await sql("SELECT count(*)::int FROM edgestash.outbox").finally(sql.end))[0].count;
    }

    /** Waits for the outbox to empty, and names the entries that are gone. */
    async function purged() {
      await eventually(backlog).toBe(0);
      return refetched();
    }
    const purges = () => t.a.logs.filter((line) => line.includes('"event":"purge"')).length;
    return { t, ...db, relay, backlog, purged, purges, refetched };
  }

  /** Stops the next purge before Redis sees it. `open()` then fails it. */
  function holdNextPurge(t) {
    const held = gate();
    t.gateway.intercept = ({ res }) => {
      t.gateway.intercept = undefined;
      return held.wait().then(() => res.destroy());
    };
    return held;
  }

  test("each committed change purges by its old and its new row, and nothing else", async () => {
    const { sql, relay, purged } = await start();
    const { run, ended } = await relay();
    for (const [text, gone] of [
      ["UPDATE products SET name = 'mug' WHERE id = 7", ["seven"]],
      ["DELETE FROM products WHERE id = 8", ["eight"]],
      ["UPDATE products SET id = 8", ["seven", "eight"]],
      ["INSERT INTO orders VALUES (3, 'u2')", ["orders2"]],
      ["UPDATE orders SET user_id = 'u2' WHERE id = 1", ["orders1", "orders2"]],
      ["BEGIN; DELETE FROM orders; DELETE FROM products; ROLLBACK", []],
      ["INSERT INTO orders VALUES (4, NULL)", ["orders1", "orders2"]],
      ["TRUNCATE orders", ["orders1", "orders2"]],
      ["TRUNCATE products", ["seven", "eight", "orders1", "orders2", "margins1"]],
    ]) {
      await sql(text);
      expect(await purged(), text).toEqual(gone);
    }
    run.child.kill();
    expect(await ended).toMatchObject({ code: 0, stderr: "" });
  });

  test("a change that commits after a later one is not skipped, and is not purged before its commit", async () => {
    const { sql, session, relay, purged } = await start();
    await relay();
    const slow = await session();
    await slow("BEGIN; DELETE FROM products WHERE id = 7");
    await sql("DELETE FROM products WHERE id = 8");
    expect(await purged()).toEqual(["eight"]);
    await slow("COMMIT");
    expect(await purged()).toEqual(["seven"]);
  });

  test("a change that commits during a purge is not deleted with it", async () => {
    const { t, sql, session, relay, purged } = await start();
    await relay();
    const slow = await session();
    await slow("BEGIN; DELETE FROM products WHERE id = 7");
    const redis = gate();
    t.gateway.intercept = ({ forward }) => redis.wait().then(forward);
    await sql("DELETE FROM products WHERE id = 8");
    await redis.reached;
    await slow("COMMIT");
    redis.open();
    expect(await purged()).toEqual(["seven", "eight"]);
  });

  test("a commit sends a notification without values, and a change without one is found all the same", async () => {
    const { url, sql, relay, purged } = await start();
    const listener = new pg.Client(url);
    await listener.connect();
    onTestFinished(() => listener.end());
    await listener.query("LISTEN edgestash");
    const notification = once(listener, "notification");
    await relay();
    await sql("DELETE FROM products WHERE id = 7");
    expect([(await notification)[0].payload, await purged()]).toEqual(["", ["seven"]]);
    await sql(`INSERT INTO edgestash.outbox (table_name, keys) VALUES ('products', '{"id": "8"}')`);
    expect(await purged()).toEqual(["eight"]);
  });

  test("a relay that is killed during a purge leaves the change to the next", async () => {
    const { t, sql, relay, purged, refetched } = await start();
    const { run, ended } = await relay();
    const held = holdNextPurge(t);
    await sql("DELETE FROM products WHERE id = 7");
    await held.reached;
    run.child.kill("SIGKILL");
    await ended;
    held.open();
    await sql("DELETE FROM orders WHERE id = 1");
    expect(await refetched()).toEqual([]);
    await relay();
    expect(await purged()).toEqual(["seven", "orders1"]);
  });

  test("a second relay does the work of one that hangs, and two together lose nothing", async () => {
    const { t, sql, relay, backlog, purged } = await start();
    const first = await relay();
    const held = holdNextPurge(t);
    await sql("DELETE FROM products WHERE id = 7");
    await held.reached;
    const second = await relay();
    await eventually(backlog).toBe(0);
    expect((await t.a.get("/products/7")).cacheStatus).toContain("stored");
    held.open();
    expect(await purged()).toEqual(["seven"]);

    const paths = Array.from({ length: 40 }, (_, index) => [100 + index, [`/products/${100 + index}`]]);
    const refetched = await warmed(t, Object.fromEntries(paths));
    for (const [id] of paths) await sql("INSERT INTO products VALUES ($1)", [id]);
    expect([await purged(), (await refetched()).length]).toEqual([[], paths.length]);
    expect([...first.lines(), ...second.lines()].filter(({ where }) => where === "postgres")).toEqual([]);
  });

  test("while the Worker or Redis is away, changes wait and the log has their backlog and lag", async () => {
    const { t, sql, relay, purged } = await start();
    const { run, lines } = await relay();
    await t.a.kill();
    await sql("DELETE FROM orders WHERE id = 1");
    await eventually(() => run.stdout).toMatch(/"where":"purge".*no answer.*ECONNREFUSED/);
    const waited = expect.toSatisfy((ms) => ms > 0);
    const line = { event: "relay", purges: 0, changes: 0, widened: 0, backlog: 1, lagMs: waited };
    await eventually(lines).toContainEqual(line);

    t.gateway.intercept = ({ res }) => res.destroy();
    await t.a.restart();
    await eventually(() => run.stdout).toContain("status 503");
    t.gateway.intercept = undefined;
    expect(await purged()).toEqual(["orders1"]);
    await eventually(lines).toContainEqual({ ...line, purges: 1, changes: 1, backlog: 0 });
    expect(run.stdout).not.toMatch(/u1|card-4242|whsec_/);
  });

  test("a crash of the database during a purge loses nothing, and the relay finds it again", async () => {
    const { t, sql, session, relay, purged } = await start();
    const { run } = await relay();
    const held = holdNextPurge(t);
    await sql("DELETE FROM products WHERE id = 7");
    await held.reached;
    await server.stop();
    held.open();
    await eventually(() => run.stdout)
      .toContain("Cannot connect to PostgreSQL")
      .finally(server.start);
    await (await session())("DELETE FROM orders WHERE id = 2");
    expect(await purged()).toEqual(["seven", "orders2"]);
    expect(run.stdout + run.stderr).not.toContain(server.password);
  });

  test("under a wrong secret nothing leaves the outbox", async () => {
    const { sql, relay, backlog } = await start();
    const { lines } = await relay({ PURGE_SECRET: "whsec_AAAA" });
    await sql("DELETE FROM products WHERE id = 7");
    await eventually(() => lines().filter(({ message }) => message?.includes("401")).length).toBeGreaterThan(
      1,
    );
    expect(await backlog()).toBe(1);
  });

  test("a lease holds up no later change", async () => {
    const routes = [...shop.routes, { path: "/leased", namespace: "public", ttl: "1h", lease: "60s" }];
    const { sql, relay, purged } = await start({ routes });
    const { run } = await relay();
    for (const [id, name] of [
      [7, "seven"],
      [8, "eight"],
    ]) {
      await sql("DELETE FROM products WHERE id = $1", [id]);
      expect(await purged()).toEqual([name]);
    }
    // Had it waited, the lease would have outlasted its timeout.
    expect(run.stdout).not.toContain("error");
  });

  test("a million rows in one statement cost one purge, and 2,500 users three", async () => {
    const { sql, relay, purged, purges } = await start();
    await relay();
    await sql("INSERT INTO orders SELECT n, 'u' || n - 1 FROM generate_series(3, 2502) n");
    expect(await purged()).toEqual(["orders2"]);
    await eventually(purges).toBe(3);
    await sql("INSERT INTO orders SELECT n, 'u' || n FROM generate_series(10001, 1010000) n");
    expect(await purged()).toEqual(["orders1", "orders2"]);
    await eventually(purges).toBe(4);
  });

  test.each([
    ["its distinct keys", "1, 'u1'", ["orders1"]],
    ["its namespaces", "n, 'u1'", ["orders1", "margins1"]],
    ["everything", "n, 'x' || n", ["seven", "eight", "orders1", "orders2", "margins1"]],
  ])("a backlog over the limit becomes one purge of %s", async (_, values, gone) => {
    const { sql, relay, backlog, purged, purges } = await start({
      schema: `CREATE TABLE orders (id int, user_id text) PARTITION BY LIST (id);
        CREATE TABLE rest PARTITION OF orders DEFAULT`,
      tables: { orders: { namespace: "{user_id}", groups: ["orders", "order:{id}"] } },
    });
    await sql(`INSERT INTO orders SELECT ${values} FROM generate_series(0, ${MAX_BACKLOG}) n`);
    expect(await backlog()).toBe(MAX_BACKLOG + 1);
    await relay();
    expect(await purged()).toEqual(gone);
    await eventually(purges).toBe(1);
  });

  test("triggers that a migration has dropped are named, and the other tables are still relayed", async () => {
    const { sql, relay, purged } = await start();
    await sql("DROP TABLE orders; CREATE TABLE orders (id int); DELETE FROM products WHERE id = 7");
    const { lines } = await relay();
    await eventually(lines).toContainEqual({
      event: "error",
      where: "setup",
      message: expect.stringContaining("The triggers on orders are missing"),
    });
    expect(await purged()).toEqual(["seven", "orders1", "orders2"]);
    expect(lines().filter(({ message }) => message?.includes("products"))).toEqual([]);
  });

  test("a partition that is dropped while the relay runs purges its table's groups", async () => {
    const { sql, relay, purged, purges } = await start({
      schema: `CREATE TABLE orders (user_id text) PARTITION BY LIST (user_id);
        CREATE TABLE rest PARTITION OF orders DEFAULT`,
      tables: { orders: SHOP_TABLES.orders },
    });
    const { run } = await relay();
    await eventually(() => run.stdout).toContain("backlog");
    await sql("DROP TABLE rest");
    await eventually(purges).toBe(1);
    expect(await purged()).toEqual(["orders1", "orders2"]);
  });

  test("the rights in the manual are enough for the relay's role", async () => {
    const { url, sql, relay, purged } = await start();
    const [{ code }] = blocks("sql", ["docs/postgres.md"]);
    await sql(`CREATE ROLE relay LOGIN PASSWORD '${server.password}'; ${code}`);
    await sql(`INSERT INTO edgestash.outbox (table_name, keys)
      SELECT 'products', '{"id": "7"}' FROM generate_series(0, ${MAX_BACKLOG})`);
    const { run } = await relay({ DATABASE_URL: url.replace("admin", "relay") });
    expect(await purged()).toEqual(["seven"]);
    await eventually(() => run.stdout).toContain("backlog");
    expect(run.stdout).not.toContain("error");
  });
});
