// The purge scenarios through `edgestash gateway`, on a Redis Cluster of three masters.
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { patient, SLOW, serve } from "../cli/run.ts";
import { startCluster } from "../support/cluster.ts";
import { gate } from "../support/gate.ts";
import { hasRedisServer } from "../support/redis.ts";
import { scenario } from "../support/scenario.ts";
import { bearer, isHit, publicRoute, shop } from "./fixtures.ts";

const EVENTUALLY = { timeout: 30_000 };
const products = Array.from({ length: 40 }, (_, index) => `/products/${index}`);

describe.skipIf(!hasRedisServer)("on a cluster", SLOW, () => {
  let cluster = null;
  beforeAll(async () => {
    cluster = await startCluster();
  }, 60_000);
  afterAll(() => cluster?.close());

  /** The Worker reaches Redis only through the command, and keeps nothing in memory. */
  async function world(origin, settings) {
    await Promise.all(cluster.nodes.map(({ client }) => client.flushall()));
    const env = { UPSTASH_REDIS_REST_TOKEN: "a-token" };
    const { url } = await serve(["gateway", "--redis-url", cluster.url, "--port", "0"], { env });
    const routes = [...shop.routes, ...publicRoute().routes];
    const config = patient({ routes, memory: { maxEntries: 0 }, collapseTimeout: "25s", ...settings });
    return scenario({ config, origin, bindings: { ...env, UPSTASH_REDIS_REST_URL: url } });
  }

  /** Like `warmed`, but waits for each hit, as the harness does not see this gateway's traffic. */
  async function stored(t, reads) {
    const bodies = new Map();
    async function refetched() {
      const changed = [];
      for (const [name, read] of Object.entries(reads)) {
        const { text } = await t.a.get(...read);
        if (text !== bodies.get(name)) changed.push(name);
        await expect
          .poll(async () => {
            const answer = await t.b.get(...read);
            bodies.set(name, answer.text);
            return isHit(answer);
          }, EVENTUALLY)
          .toBe(true);
      }
      return changed;
    }
    await refetched();
    return refetched;
  }

  test("entries spread over all three masters, and one purge clears them all", async () => {
    const t = await world();
    const refetched = await stored(t, Object.fromEntries(products.map((path) => [path, [path]])));
    const counts = await Promise.all(
      cluster.nodes.map(async ({ client }) => (await client.keys("edgestash:e:*")).length),
    );
    expect(Math.min(...counts)).toBeGreaterThan(0);
    expect(counts[0] + counts[1] + counts[2]).toBe(products.length);
    expect(await refetched()).toEqual([]);
    await t.b.purge({ groups: products.map((_, index) => `product:${index}`) });
    expect(await refetched()).toEqual(products);
  });

  test("each target, and a write, clears what it names and nothing else", async () => {
    const t = await world();
    const [u1, u2] = ["u1", "u2"].map((sub) => bearer(t.jwt({ sub })));
    const reads = {
      seven: ["/products/7"],
      eight: ["/products/8"],
      other: ["/products-old"],
      orders1: ["/orders", u1],
      margins1: ["/margins", u1],
      orders2: ["/orders", u2],
    };
    const refetched = await stored(t, reads);
    for (const [target, cleared] of [
      [{ namespace: "u1", groups: ["orders"] }, ["orders1"]],
      [{ groups: ["orders"] }, ["orders1", "orders2"]],
      [{ namespace: "u1" }, ["orders1", "margins1"]],
      [{ urls: ["/products/7"] }, ["seven"]],
      [{ prefixes: ["/products"] }, ["seven", "eight"]],
      [{ groups: ["margins"], urls: ["/products/8"] }, ["eight", "margins1"]],
      [{ all: true }, Object.keys(reads)],
    ]) {
      expect((await t.b.purge(target)).json).toEqual({ ok: true });
      expect(await refetched(), JSON.stringify(target)).toEqual(cleared);
    }
    await t.b.send("POST", "/orders/new", { headers: u2, body: "{}" });
    expect(await refetched()).toEqual(["orders2"]);
  });

  test("a soft purge serves the old entry while one refresh runs", async () => {
    let version = "v1";
    const t = await world(() => version);
    await stored(t, { seven: ["/products/7"] });
    const calls = t.origin.calls.length;
    version = "v2";
    await t.b.purge({ groups: ["products", "orders", "margins"], soft: true });
    expect(await t.a.get("/products/7")).toMatchObject({
      text: "v1",
      cacheStatus: expect.stringContaining("soft-purged"),
    });
    await expect.poll(async () => (await t.b.get("/products/7")).text, EVENTUALLY).toBe("v2");
    expect(t.origin.calls).toHaveLength(calls + 1);
  });

  test.each([
    ["a route's group", "products"],
    ["a group that the origin names", "named"],
  ])("a stalled fill does not outlive a purge of %s", async (_, group) => {
    const stall = gate();
    let version = "v1";
    const t = await world(async (req) => {
      const body = version;
      if (req.n === 1) await stall.wait();
      return { body, headers: { "cache-groups": '"named"' } };
    });
    const stalled = t.a.get("/products/7");
    await stall.reached;
    version = "v2";
    await t.b.purge({ groups: [group] });
    // Another entry's fill brings the purged stamp back, with a new token.
    await stored(t, { eight: ["/products/8"] });
    stall.open();
    expect((await stalled).text).toBe("v1");
    expect((await t.b.get("/products/7")).text).toBe("v2");
    await stored(t, { seven: ["/products/7"] });
    for (const isolate of t.isolates) expect((await isolate.get("/products/7")).text).toBe("v2");
  });

  test("groups that the origin names are cleared by a purge and by a write", async () => {
    const t = await world((req) => ({
      body: `response ${req.n}`,
      headers:
        req.method === "GET"
          ? { "cache-groups": `"of${req.url}"` }
          : { "cache-group-invalidation": '"of/b"' },
    }));
    const refetched = await stored(t, { a: ["/a"], b: ["/b"] });
    await t.b.purge({ groups: ["of/a"] });
    expect(await refetched()).toEqual(["a"]);
    await t.b.send("POST", "/c", { body: "{}" });
    expect(await refetched()).toEqual(["b"]);
  });

  test("under strict, whose checks are transactions, entries are stored, explained and purged", async () => {
    const t = await world((req) => ({ headers: { "cache-groups": '"late"' }, body: `${req.n}` }), {
      consistency: "strict",
    });
    const refetched = await stored(t, { one: ["/products/1"], two: ["/products/2"] });
    expect((await t.a.signed("/_cache/explain", { url: "/products/1" })).json.would).toBe("hit");
    await t.b.purge({ groups: ["product:1"] });
    expect(await refetched()).toEqual(["one"]);
    expect(t.a.logs.filter((line) => line.includes('"error"'))).toEqual([]);
  });

  test("a request's many remember calls share their transactions under strict", async () => {
    await Promise.all(cluster.nodes.map(({ client }) => client.flushall()));
    const t = await scenario({ entry: "test/library/fixtures/many.ts", redis: cluster.url });
    const sources = async (isolate) => (await isolate.get("/together?count=20&consistency=strict")).json;
    expect(await sources(t.a)).toEqual({ load: 20 });
    await expect.poll(() => sources(t.b), EVENTUALLY).toEqual({ redis: 20 });
  });
});
