import { describe, expect, test } from "vitest";
import { hasRedisServer, startDedicatedRedis } from "../support/redis.ts";
import { scenario, untilTestEnds } from "../support/scenario.ts";
import { isHit, publicRoute } from "./fixtures.ts";

/** `/a` and `/b` are cached, and then the database has no room for one more byte. */
async function full(fields) {
  const server = await untilTestEnds(startDedicatedRedis({ "maxmemory-policy": "noeviction" }));
  const t = await scenario({ config: publicRoute(fields), redis: server.url });
  for (const path of ["/a", "/b"]) await t.a.get(path);
  await t.settled();
  await t.redis.config("SET", "maxmemory", 1);
  await expect(t.redis.set("one", "more")).rejects.toThrow("OOM");
  return t;
}

describe.skipIf(!hasRedisServer)("on a full database", () => {
  test("misses go to the origin and do not stop hits, and storing resumes when there is room", async () => {
    const t = await full();
    for (const n of [3, 4, 5]) {
      const { text, cacheStatus } = await t.b.get("/new");
      expect([text, cacheStatus]).toEqual([`response ${n}`, "edgestash; fwd=bypass; detail=redis-refused"]);
    }
    expect(isHit(await t.b.get("/a"))).toBe(true);
    await t.redis.config("SET", "maxmemory", 0);
    expect((await t.b.get("/new")).cacheStatus).toContain("stored");
  });

  test.each([
    ["a purge clears", {}, (t) => t.b.purge({ urls: "/a" })],
    ["a soft purge becomes a hard one", {}, (t) => t.b.purge({ urls: "/a", soft: true })],
    ["a write clears", {}, (t) => t.b.send("PUT", "/a")],
    ["a write-through clears", { writeThrough: true }, (t) => t.b.send("PUT", "/a")],
  ])("%s", async (_, fields, clear) => {
    const t = await full(fields);
    const { status, cacheStatus } = await clear(t);
    expect([status, cacheStatus.includes("clear-failed")]).toEqual([200, false]);
    expect((await t.a.get("/a")).text).not.toBe("response 1");
    expect((await t.a.get("/b")).text).toBe("response 2");
  });
});
