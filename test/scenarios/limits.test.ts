import { randomBytes } from "node:crypto";
import { describe, expect, test, vi } from "vitest";
import { parseConfig } from "../../src/config/schema.ts";
import * as limits from "../../src/limits.ts";
import { gate } from "../support/gate.ts";
import { scenario } from "../support/scenario.ts";
import { bearer, isHit, publicRoute, warmed } from "./fixtures.ts";

const MB = 2 ** 20;
const times = (length, make) => Array.from({ length }, (_, index) => make(index));
const eventually = (check) => vi.waitFor(check, { timeout: 20_000, interval: 50 });
const alone = (options) => scenario({ isolates: 1, ...options });

describe("a response", () => {
  test.each(["announced", "chunked"])("over maxBodyBytes, %s, passes through whole", async (framing) => {
    const bytes = randomBytes(100_001);
    function origin({ url }, res) {
      const body = bytes.subarray(0, Number(url.slice(1)));
      if (framing === "chunked") res.flushHeaders();
      res.end(body);
    }
    const t = await alone({ config: publicRoute({}, { maxBodyBytes: 100_000 }), origin });
    expect((await t.a.get("/100000")).cacheStatus).toContain("stored");
    const over = await t.a.get("/100001");
    expect([over.cacheStatus, over.bytes.equals(bytes)]).toEqual([expect.stringMatching(/too-large$/), true]);
  });

  test("of the largest size that can be configured is stored in Redis, though it does not compress", async () => {
    const config = (maxBodyBytes) => publicRoute({}, { maxBodyBytes, redisTimeout: "20s" });
    expect(() => parseConfig(config(7 * MB + 1))).toThrow("maxBodyBytes: expected 0 to 7MB");
    const body = randomBytes(7 * MB);
    const t = await scenario({ config: config(7 * MB), origin: () => body });
    await t.a.get("/a");
    await eventually(async () => expect(await t.redis.keys("*:e:*")).toHaveLength(1));
    const hit = await t.b.get("/a");
    expect([isHit(hit), hit.bytes.equals(body)]).toEqual([true, true]);
  });

  test("that keeps trickling is passed on after the wait", async () => {
    const rest = gate();
    async function origin(_, res) {
      res.write("first ");
      await rest.wait();
      res.end("last");
    }
    const t = await alone({ config: publicRoute(), origin });
    const response = await t.a.open("GET", "/a");
    rest.open();
    expect(response.headers["cache-status"]).toContain("detail=too-slow");
    expect((await response.toArray()).join("")).toBe("first last");
  });

  test("that has overflowed still breaks off when the origin does, and stops it when the client leaves", async () => {
    const open = {};
    function origin({ url }, res) {
      open[url] = res;
      res.write("more than ten bytes");
    }
    const t = await alone({ config: publicRoute({}, { maxBodyBytes: 10 }), origin });
    const [broken, left] = [await t.a.open("GET", "/broken"), await t.a.open("GET", "/left")];
    open["/broken"].destroy();
    await expect(broken.toArray()).rejects.toThrow();
    left.destroy();
    await eventually(() =>
      expect(open["/left"].write("more") || open["/left"]).toHaveProperty("destroyed", true),
    );
  });

  test("passes through while others fill the buffers, and is stored once they are free", async () => {
    const [size, rest] = [limits.MAX_BUFFERED_BYTES / 4, gate()];
    async function origin({ url }, res) {
      res.writeHead(200, { "content-length": size }).flushHeaders();
      if (url.startsWith("/held")) await rest.wait();
      res.end(Buffer.alloc(size));
    }
    const t = await alone({ config: publicRoute(), origin });
    const held = times(5, (n) => t.a.open("GET", `/held/${n}`));
    expect((await Promise.race(held)).headers["cache-status"]).toContain("detail=buffers-full");
    rest.open();
    for (const response of await Promise.all(held)) response.resume();
    await eventually(async () => expect((await t.a.get("/later")).cacheStatus).toContain("stored"));
  });

  test("is stored with the most groups, is purged by the last, and is not stored with one more", async () => {
    const origin = ({ url, n }) => ({
      headers: { "surrogate-key": times(Number(url.slice(1)), (index) => `g${index + 1}`).join(" ") },
      body: `${n}`,
    });
    const t = await scenario({ config: publicRoute(), origin });
    const refetched = await warmed(t, { most: [`/${limits.MAX_GROUPS}`] });
    expect(await refetched()).toEqual([]);
    await t.b.purge({ groups: `g${limits.MAX_GROUPS}` });
    expect(await refetched()).toEqual(["most"]);
    expect((await t.a.get(`/${limits.MAX_GROUPS + 1}`)).cacheStatus).toContain("detail=too-many-groups");
  });

  test("leaves Redis within a month, whatever lifetime the origin gives it", async () => {
    const t = await alone({ origin: () => ({ headers: { "cache-control": "max-age=999999999" } }) });
    await t.a.get("/a");
    await eventually(async () => expect(await t.redis.keys("*:e:*")).toHaveLength(1));
    const left = await t.redis.pttl((await t.redis.keys("*:e:*"))[0]);
    expect(left / limits.MAX_ORIGIN_LIFETIME_MS).toBeCloseTo(1);
  });
});

test("variants beyond the most replace others, and each client still gets its own", async () => {
  const origin = ({ headers }) => ({ headers: { vary: "x-v" }, body: headers["x-v"] });
  const t = await scenario({ config: publicRoute(), origin });
  for (const isolate of [t.a, t.b]) {
    for (const value of times(limits.MAX_VARIANTS + 15, String))
      expect((await isolate.get("/a", { "x-v": value })).text).toBe(value);
  }
  await t.settled();
  expect(await t.redis.keys("*:e:*")).toHaveLength(limits.MAX_VARIANTS + 1);
});

test("a prefix below the deepest stamp clears its siblings too, and nothing further up", async () => {
  const t = await scenario({ config: publicRoute() });
  const parent = "/d".repeat(limits.PREFIX_DEPTH - 1);
  const refetched = await warmed(t, {
    target: [`${parent}/a/x${"/below".repeat(100)}`],
    sibling: [`${parent}/a/y`],
    cousin: [`${parent}/b/x`],
  });
  await t.b.purge({ prefixes: `${parent}/a/x` });
  expect(await refetched()).toEqual(["target", "sibling"]);
});

test("one follower too many goes to the origin by itself", { timeout: 90_000 }, async () => {
  const answer = gate();
  const t = await alone({
    config: publicRoute({}, { collapseTimeout: "25s", redisTimeout: "20s", originTimeout: "1m" }),
    origin: async ({ n }) => (n === 1 ? answer.wait().then(() => "shared") : "alone"),
  });
  const leader = t.a.get("/a");
  await answer.reached;
  const followers = times(limits.MAX_FOLLOWERS + 1, () => t.a.get("/a"));
  expect((await Promise.race(followers)).cacheStatus).toContain("detail=too-many-waiting");
  answer.open();
  const texts = (await Promise.all([leader, ...followers])).map(({ text }) => text);
  expect(texts.filter((text) => text !== "shared")).toEqual(["alone"]);
});

test("a cacheBody request over its limit reaches the origin whole, and is not stored", async () => {
  const t = await alone({ config: publicRoute({ cacheBody: true }), origin: ({ body }) => `${body.length}` });
  const headers = { "content-type": "application/json" };
  const post = (size) => t.a.send("POST", "/search", { headers, body: '{"q":1}'.padEnd(size) });
  expect((await post(limits.MAX_QUERY_BYTES)).cacheStatus).toContain("stored");
  const over = await post(limits.MAX_QUERY_BYTES + 1);
  expect(over.cacheStatus).toContain("detail=request-too-large");
  expect(over.json).toBe(limits.MAX_QUERY_BYTES + 1);
});

test("signed requests pass at their limits, and get 413 beyond", async () => {
  const hooks = { cms: { scheme: "standard", secret: "PURGE_SECRET", purge: { all: true } } };
  const t = await alone({ config: { hooks } });
  const sized = (path) => (size) => t.a.signed(path, '{"all":true}'.padEnd(size));
  const counted = (count) => t.a.purge({ groups: times(count - 2, String), urls: "/a", prefixes: "/b" });
  for (const [send, limit] of [
    [sized("/_cache/purge"), limits.MAX_PURGE_BYTES],
    [sized("/_cache/hooks/cms"), limits.MAX_HOOK_BYTES],
    [counted, limits.MAX_PURGE_TARGETS],
  ]) {
    expect((await send(limit)).status).toBe(200);
    const over = await send(limit + 1);
    expect([over.status, over.json.detail]).toEqual([413, expect.stringContaining(`${limit}`)]);
  }
});

test("too many failed clears become one clear of everything", async () => {
  const groups = (n) => times(1000, (index) => `g${n}-${index}`).join(", ");
  const origin = ({ n }) => ({ headers: { "cache-group-invalidation": groups(n) }, body: `${n}` });
  const t = await alone({ config: publicRoute(), origin });
  const refetched = await warmed(t, { unrelated: ["/unrelated"] });
  t.gateway.intercept = ({ res }) => void res.writeHead(502).end();
  for (let sent = 0; sent <= limits.MAX_UNCLEARED; sent += 1000) await t.a.send("PUT", "/a");
  t.gateway.intercept = undefined;
  await eventually(() => expect(t.a.logs.join()).toContain('"via":"retry"'));
  expect(await refetched()).toEqual(["unrelated"]);
});

test("a flood leaves two keys that never expire, and no more", async () => {
  const routes = [
    { path: "/jwt/*", namespace: { claim: "sub" }, ttl: 60 },
    { path: "/key/:id", namespace: { header: "x-key" }, groups: "item:{id}", ttl: 60, writeThrough: true },
    { path: "/*", namespace: "public", ttl: 60 },
  ];
  const origin = ({ n }) => ({
    status: [200, 200, 401, 404, 500][n % 5],
    headers: { vary: "x-key", "cache-groups": `"g${n}"`, "cache-namespace": `n${n}` },
  });
  const t = await scenario({ config: { routes }, origin });
  for (const n of times(30, String)) {
    const headers = { "x-key": `junk${n}`, ...bearer(`junk${n}`) };
    await Promise.all([
      ...[`/jwt/${n}`, `/key/${n}`, `/${n}/${n}?${n}`].map((path) => t.a.get(path, headers)),
      t.b.send("PUT", `/key/put${n}`, { headers }),
    ]);
    await t.b.purge({ groups: `unknown${n}`, urls: `/${n}/${n}?${n}`, soft: true });
  }
  await t.a.get("/last");
  await t.settled();
  const lives = await Promise.all((await t.redis.keys("*")).map((key) => t.redis.pttl(key)));
  expect(lives.length).toBeGreaterThan(200);
  expect(lives.filter((ms) => ms === -1 || ms > 15 * 60_000)).toEqual([-1, -1]);
});
