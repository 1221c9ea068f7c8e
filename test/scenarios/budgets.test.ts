// What each case costs in Redis, counted at the gateway.
import { randomBytes } from "node:crypto";
import { expect, test } from "vitest";
import { sampleJson } from "../bench/samples.ts";
import { gate } from "../support/gate.ts";
import { scenario } from "../support/scenario.ts";
import { bearer, isHit, publicRoute, shop } from "./fixtures.ts";

/** Runs `action` and returns its result, with the round trips that it caused and their commands. */
async function metered(t, action) {
  await t.settled();
  t.gateway.reset();
  const result = await action();
  await t.settled();
  const { trips } = t.gateway;
  const commands = trips.flatMap((trip) => trip.commands.map(([name]) => name));
  return {
    result,
    trips: trips.length,
    commands,
    replyBytes: trips.reduce((sum, trip) => sum + trip.replyBytes, 0),
  };
}

test.each([
  ["a plain entry", {}, 1],
  ["Vary: Accept-Encoding", { vary: "accept-encoding" }, 1],
  ["Vary", { vary: "accept" }, 2],
  ["origin-named groups", { "cache-groups": '"a", "b"' }, 2],
  ["both", { vary: "accept", "surrogate-key": "a b" }, 2],
])("%s: a cold hit, then warm hits and 304s without the body", async (_, headers, coldTrips) => {
  const body = randomBytes(100_000);
  const t = await scenario({ config: shop, origin: () => ({ headers, body }) });
  const user = bearer(t.jwt({ sub: "u1" }));
  const { etag } = (await t.a.get("/orders", user)).headers;

  const cold = await metered(t, () => t.b.get("/orders", user));
  expect(cold.result.cacheStatus).toContain("detail=redis");
  expect([cold.trips, cold.commands]).toEqual([coldTrips, Array(coldTrips).fill("MGET")]);
  for (const [extra, status] of [
    [{}, 200],
    [{ "if-none-match": etag }, 304],
  ]) {
    const warm = await metered(t, () => t.b.get("/orders", { ...user, ...extra }));
    expect([warm.result.status, warm.commands]).toEqual([status, ["MGET"]]);
    expect(warm.replyBytes).toBeLessThan(500);
  }
  expect(t.origin.calls).toHaveLength(1);
});

test("concurrent hits share their checks, whatever their URLs", async () => {
  const t = await scenario({ config: { ...shop, redisTimeout: "10s" } });
  const all = () => Promise.all(Array.from({ length: 100 }, (_, n) => t.a.get(`/products/${n % 50}`)));
  await all();
  t.gateway.delayMs = 100;
  const { result, commands } = await metered(t, all);
  expect(result.every(isHit)).toBe(true);
  expect(commands.length).toBeLessThan(25);
});

test("a miss takes two round trips before the origin, also after a purge", async () => {
  const t = await scenario({ config: shop, origin: () => `after ${t.gateway.trips.length} trips` });
  await t.a.get("/products/1");
  const fresh = await metered(t, () => t.a.get("/products/2"));
  expect([fresh.result.text, fresh.trips]).toEqual(["after 2 trips", 3]);
  expect(fresh.commands.length).toBeLessThanOrEqual(8);

  await t.b.purge({ groups: "products" });
  for (const path of ["/products/1", "/products/2"]) {
    const again = await metered(t, () => t.a.get(path));
    expect([isHit(again.result), again.result.text]).toEqual([false, "after 2 trips"]);
  }
});

test.each([{}, { "cache-groups": '"late"' }])(
  "storing does not delay the answer (%j)",
  async (headers) => {
    const storing = gate();
    const origin = () => {
      t.gateway.intercept = ({ forward }) => storing.wait().then(forward);
      return { headers, body: "answer" };
    };
    const t = await scenario({ config: { ...shop, redisTimeout: "30s" }, origin });
    expect((await t.a.get("/products/1")).text).toBe("answer");
    await storing.reached;
    storing.open();
    await t.settled();
    expect(isHit(await t.b.get("/products/1"))).toBe(true);
  },
  10_000,
);

test("a hard purge costs three commands, for one entry or for many", async () => {
  const t = await scenario({ config: shop });
  const paths = Array.from({ length: 200 }, (_, n) => `/products/${n}`);
  for (const path of paths) await t.a.get(path);
  for (const groups of [["product:1"], ["products"]]) {
    const { commands } = await metered(t, () => t.b.purge({ groups, urls: ["/x"], prefixes: ["/y"] }));
    expect(commands).toEqual(["MGET", "DEL", "SET"]);
  }
  for (const path of paths) expect(isHit(await t.a.get(path))).toBe(false);
});

test("a write costs one command", async () => {
  const t = await scenario({ config: shop });
  expect((await metered(t, () => t.a.send("PUT", "/products/1"))).commands).toEqual(["DEL"]);
});

test.each([undefined, false])(
  "JSON is stored compressed, unless compress is false (%s)",
  async (compress) => {
    const body = sampleJson(100_000);
    const t = await scenario({ config: publicRoute({}, { compress }), origin: () => body });
    await t.a.get("/a");
    const { result, replyBytes } = await metered(t, () => t.b.get("/a"));
    expect([result.text, isHit(result)]).toEqual([body, true]);
    expect(replyBytes < body.length / 2).toBe(compress !== false);
  },
);

test.each([
  [{ maxEntries: 2, policy: "lru" }, "/b"],
  [{ maxEntries: 2, policy: "mru" }, "/a"],
  [{ maxBytes: "250KB", policy: "lfu" }, "/b"],
  [{ maxBytes: "250KB", policy: "mfu" }, "/a"],
])("memory = %j evicts %s, which then comes from Redis", async (memory, evicted) => {
  const t = await scenario({ config: publicRoute({}, { memory }), origin: () => randomBytes(100_000) });
  for (const path of ["/a", "/b", "/a", "/c"]) await metered(t, () => t.a.get(path));
  expect((await t.a.get(evicted === "/a" ? "/b" : "/a")).cacheStatus).toContain("detail=memory");
  expect((await t.a.get(evicted)).cacheStatus).toContain("detail=redis");
});
