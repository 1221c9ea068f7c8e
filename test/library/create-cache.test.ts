import { setTimeout as sleep } from "node:timers/promises";
import { parse } from "devalue";
import { afterAll, afterEach, beforeAll, describe, expect, test, vi } from "vitest";
import { createCache, StoreError } from "../../src/index.ts";
import { serialize } from "../../src/library/serialize.ts";
import { startRedis } from "../../src/node/dev/redis/start.ts";
import { gate } from "../support/gate.ts";
import { startTestGateway } from "../support/gateway.ts";

const hour = { ttl: "1h" };
const down = () => Promise.reject(new Error("the database is down"));
let redis = null;
let gateway = null;
let prefixes = 0;

beforeAll(async () => {
  redis = await startRedis();
  gateway = await startTestGateway(redis.url, "token", { record: true, onError: console.error });
  vi.spyOn(console, "error").mockImplementation(() => {});
  vi.spyOn(console, "log").mockImplementation(() => {});
});
afterEach(() => {
  gateway.intercept = undefined;
});
afterAll(async () => {
  await gateway.close();
  await redis.close();
  vi.restoreAllMocks();
});

const onUpstash = (options) =>
  createCache({
    store: { url: gateway.url, token: gateway.token },
    keyPrefix: `test-${++prefixes}`,
    redisTimeout: "10s",
    collapseTimeout: "20s",
    ...options,
  });

/** A load that returns 1, 2, 3, … */
function counter() {
  let count = 0;
  return vi.fn(async () => ++count);
}

describe.each([
  ["Upstash", onUpstash],
  [
    "memory",
    (options) =>
      createCache({ store: "memory", keyPrefix: `test-${++prefixes}`, collapseTimeout: "20s", ...options }),
  ],
])("on %s", (_, open) => {
  function start(options) {
    const [cache, load] = [open(options), counter()];
    const get = async (key, more) => (await cache.remember(key, { ...hour, ...more }, load)).value;
    return { cache, load, get };
  }

  test("loads once, and says where the value came from", async () => {
    const { cache, load } = start();
    expect(await cache.remember("a", hour, load)).toEqual({
      value: 1,
      source: "load",
      stale: false,
      ageSeconds: 0,
    });
    expect(await cache.remember("a", hour, load)).toMatchObject({ value: 1, source: "memory", stale: false });
  });

  test("a key's properties may come in any order, and all else tells keys apart", async () => {
    const { get } = start();
    expect([await get({ a: 1, b: { c: 2, d: 3 } }), await get({ b: { d: 3, c: 2 }, a: 1 })]).toEqual([1, 1]);
    const ids = [1, "1", 1n, [1], [1, 2], [2, 1], null, new Date(1), new Date(2), Number.NaN];
    const values = [await get('{"id":1}'), await get("k"), await get("k", { namespace: "u1" })];
    for (const id of ids) values.push(await get({ id }));
    expect(new Set(values).size).toBe(ids.length + 3);
  });

  test("refuses a key, a namespace or a ttl that it could mistake", async () => {
    const { cache, get, load } = start();
    for (const key of ["", undefined, new Map(), { id: new URL("http://a.test") }, { id() {} }])
      await expect(get(key)).rejects.toThrow(TypeError);
    for (const namespace of [undefined, null, "", {}])
      await expect(get("a", { namespace })).rejects.toThrow(/namespace/);
    await expect(cache.remember("a", {}, load)).rejects.toThrow(/ttl/);
    expect(load).not.toHaveBeenCalled();
  });

  test("dates, big integers, maps, bytes and empty values come back as they were", async () => {
    const { cache } = start();
    const row = {
      at: new Date(5),
      id: 2n ** 70n,
      tags: new Map([["a", new Set([1])]]),
      bytes: Uint8Array.of(0, 255),
    };
    for (const [index, value] of [row, null, undefined, 0, "", "\ud800"].entries()) {
      await cache.remember({ index }, hour, () => value);
      expect((await cache.remember({ index }, hour, down)).value).toEqual(value);
    }
    await expect(cache.remember("class", hour, () => ({ row: new (class Row {})() }))).rejects.toThrow(
      /at \.row/,
    );
  });

  test("concurrent callers cause one load, and each gets an object of its own", async () => {
    const { cache } = start();
    const load = vi.fn(() => sleep(20, { list: [] }));
    const all = await Promise.all(Array.from({ length: 30 }, () => cache.remember("a", hour, load)));
    expect([load.mock.calls.length, new Set(all.map(({ value }) => value)).size]).toEqual([1, 30]);
    expect(all.filter(({ source }) => source === "load")).toHaveLength(1);
  });

  test("within a request the same key gives the same object, until it is changed", async () => {
    const { cache } = start();
    const request = cache.forRequest();
    const get = async (from, key) => (await from.remember(key, hour, () => ({}))).value;
    const first = await get(request, { a: 1, b: 2 });
    expect(await get(request, { b: 2, a: 1 })).toBe(first);
    expect(await get(cache.forRequest(), { a: 1, b: 2 })).not.toBe(first);
    await request.set({ a: 1, b: 2 }, { changed: true }, hour);
    expect(await get(request, { a: 1, b: 2 })).toEqual({ changed: true });
    await request.purge({ all: true });
    expect(await get(request, { a: 1, b: 2 })).toEqual({});
  });

  test("an error is thrown as it is, and never cached", async () => {
    const { cache, load } = start();
    const error = new StoreError("from the load itself");
    for (const [key, from] of Object.entries({ cache, request: cache.forRequest() })) {
      await expect(from.remember(key, hour, () => Promise.reject(error))).rejects.toBe(error);
      expect((await from.remember(key, hour, load)).source).toBe("load");
    }
  });

  test("fresh loads and replaces, and a fresh load that fails leaves the old value", async () => {
    const { cache, get } = start();
    expect([await get("a"), await get("a", { fresh: true }), await get("a")]).toEqual([1, 2, 2]);
    await expect(cache.remember("a", { ...hour, fresh: true }, down)).rejects.toThrow("down");
    expect(await get("a")).toBe(2);
  });

  test("an expired value is served only under staleIfError, and never once purged", async () => {
    const { cache, get } = start();
    const [brief, lenient] = [{ ttl: "1ms" }, { ttl: "1ms", staleIfError: "1h" }];
    await get("a", lenient);
    await get("b", brief);
    await sleep(5);
    await expect(cache.remember("b", brief, down)).rejects.toThrow("down");
    expect(await cache.remember("a", lenient, down)).toMatchObject({ value: 1, stale: true });
    await cache.delete("a");
    await expect(cache.remember("a", lenient, down)).rejects.toThrow("down");
  });

  test.each([
    ["staleWhileRevalidate", { ttl: "1ms", staleWhileRevalidate: "1h" }, () => sleep(5)],
    ["a soft purge", { ...hour, groups: "g" }, (cache) => cache.purge({ groups: "g", soft: true })],
  ])("%s serves the old value while one load runs", async (_, options, age) => {
    const { cache, get } = start();
    await get("a", options);
    await age(cache);
    const slow = gate();
    const load = vi.fn(() => slow.wait().then(() => "new"));
    for (const _ of [1, 2])
      expect(await cache.remember("a", options, load)).toMatchObject({ value: 1, stale: true });
    await slow.reached;
    expect(load).toHaveBeenCalledOnce();
    slow.open();
    await vi.waitFor(
      async () => expect((await cache.remember("a", options, load)).value).toBe("new"),
      10_000,
    );
  });

  test("set replaces, and delete removes, one key in one namespace", async () => {
    const { cache, get } = start();
    const [u1, u2] = [{ namespace: "u1" }, { namespace: "u2" }];
    await get("a", { ...u1, groups: "old" });
    await cache.set("a", "mine", { ...hour, ...u1 });
    await cache.set("a", "theirs", { ...hour, ...u2 });
    expect(await get("a", u1)).toBe("mine");
    await cache.delete("a", u1);
    expect([await get("a", u1), await get("a", u2)]).toEqual([2, "theirs"]);
  });

  test("a value too large to keep is returned, and its set removes the old one", async () => {
    const { cache, get } = start({ maxBodyBytes: 100 });
    const large = "x".repeat(200);
    await get("a");
    await cache.set("a", large, hour);
    expect(await cache.remember("a", hour, () => large)).toMatchObject({ value: large, source: "load" });
    expect(await get("a")).toBe(2);
  });

  test.each([
    [{ groups: [7] }, ["public", "u1", "u2"]],
    [{ groups: ["spaced "] }, ["other"]],
    [{ namespace: 1, groups: "7" }, ["u1"]],
    [{ namespace: "1" }, ["u1", "other"]],
    [{ all: true }, ["public", "u1", "other", "u2"]],
  ])("purge(%j) removes %j", async (target, gone) => {
    const { cache, get, load } = start();
    const slots = {
      public: { groups: "7" },
      u1: { namespace: 1, groups: "7" },
      other: { namespace: 1, groups: "spaced " },
      u2: { namespace: 2, groups: "7" },
    };
    for (const [key, options] of Object.entries(slots)) await get(key, options);
    await cache.purge(target);
    const loaded = [];
    for (const [key, options] of Object.entries(slots))
      if ((await cache.remember(key, { ...hour, ...options }, load)).source === "load") loaded.push(key);
    expect(loaded).toEqual(gone);
  });

  test("a purge with a hole in it is refused, not widened", async () => {
    const { cache, get } = start();
    await get("a", { namespace: "u1", groups: "g" });
    for (const target of [{}, { namespace: "u1", groups: undefined }, { namespace: undefined, groups: "g" }])
      await expect(cache.purge(target)).rejects.toThrow(TypeError);
    expect(await get("a", { namespace: "u1", groups: "g" })).toBe(1);
  });

  describe.each([false, true])("a load in flight (fresh: %s)", (fresh) => {
    test.each([
      ["purge", (cache) => cache.purge({ groups: "g" })],
      ["delete", (cache) => cache.delete("a")],
      ["set", (cache) => cache.set("a", "new", { ...hour, groups: "g" })],
    ])("does not outlive a %s", async (_, change) => {
      const { cache } = start();
      const stall = gate();
      const get = async (load, more) =>
        (await cache.remember("a", { ...hour, groups: "g", ...more }, load)).value;
      const early = get(() => stall.wait().then(() => "old"), { fresh });
      await stall.reached;
      await change(cache);
      expect(await get(() => "new")).toBe("new");
      stall.open();
      expect([await early, await get(() => "new")]).toEqual(["old", "new"]);
    });
  });
});

describe("only on Upstash", () => {
  test("another process reads the value from Redis, and sees each change", async () => {
    // Caches share their memory only if their settings are the same.
    const [one, two] = [10, 11].map((maxEntries) => onUpstash({ keyPrefix: "two", memory: { maxEntries } }));
    await one.remember("a", hour, () => "first");
    expect(await two.remember("a", hour, down)).toMatchObject({ value: "first", source: "redis" });
    await one.set("a", "second", hour);
    expect((await two.remember("a", hour, down)).value).toBe("second");
    await one.delete("a");
    await expect(two.remember("a", hour, down)).rejects.toThrow("down");
  });

  test("no key, namespace or group is part of a Redis key", async () => {
    gateway.reset();
    await onUpstash().remember({ email: "private" }, { ...hour, namespace: "private" }, () => 1);
    expect(gateway.trips.length).toBeGreaterThan(0);
    expect(JSON.stringify(gateway.trips)).not.toContain("private");
  });

  test("without Redis it loads, changes reject, and a failed set leaves no old value here", async () => {
    const [cache, load] = [onUpstash(), counter()];
    await cache.remember("a", hour, load);
    gateway.intercept = ({ res }) => res.destroy();
    expect(await cache.remember("a", hour, load)).toMatchObject({ value: 2, source: "load" });
    expect((await cache.remember("b", { ...hour, fresh: true }, load)).value).toBe(3);
    for (const change of [
      () => cache.set("a", 0, hour),
      () => cache.delete("a"),
      () => cache.purge({ all: true }),
    ])
      await expect(change()).rejects.toThrow(StoreError);
    gateway.intercept = undefined;
    await vi.waitFor(async () => {
      const { value, source } = await cache.remember("a", hour, load);
      expect([value > 3, source]).toEqual([true, "memory"]);
    }, 20_000);
  });

  test("the bindings are the default store, and a missing one is named", async () => {
    const env = { UPSTASH_REDIS_REST_URL: gateway.url, UPSTASH_REDIS_REST_TOKEN: gateway.token };
    await createCache({ env, redisTimeout: "10s" }).set("bound", 1, hour);
    expect((await onUpstash({ keyPrefix: "edgestash" }).remember("bound", hour, down)).source).toBe("redis");
    expect(() => createCache({ env: { UPSTASH_REDIS_REST_URL: gateway.url } })).toThrow(
      /UPSTASH_REDIS_REST_TOKEN/,
    );
  });
});

test("caches in memory with equal settings are one cache, so one can be made for each request", async () => {
  const load = counter();
  const get = async (keyPrefix) =>
    (await createCache({ store: "memory", keyPrefix }).remember("a", hour, load)).value;
  expect([await get("one"), await get("one"), await get("another")]).toEqual([1, 1, 2]);
});

test("a Buffer comes back as a Buffer, and a Uint8Array as that", async () => {
  const cache = onUpstash();
  const bytes = Buffer.from("cafe", "hex");
  const load = () => ({ bytes, nested: new Map([[1, [bytes.subarray(1)]]]), plain: new Uint8Array([1]) });
  for (const source of ["load", "memory"]) {
    const result = await cache.remember("a", hour, load);
    expect([result.source, result.value.bytes.toString("hex")]).toEqual([source, "cafe"]);
    expect(result.value).toStrictEqual(load());
  }
});

test("a version that knows no Buffer still reads its bytes", () => {
  expect(parse(serialize([Buffer.from([1, 2])]))).toStrictEqual([new Uint8Array([1, 2])]);
});
