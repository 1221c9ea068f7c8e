import { randomBytes } from "node:crypto";
import { describe, expect, test, vi } from "vitest";
import { peakMemory } from "../support/memory-gauge.ts";
import { scenario } from "../support/scenario.ts";
import { publicRoute } from "./fixtures.ts";

const ISOLATE_MB = 128;
const body = randomBytes(4 * 2 ** 20);

function origin({ url }, res) {
  if (url.includes("chunked")) res.flushHeaders();
  res.end(body);
}

const start = () =>
  scenario({
    config: publicRoute({}, { redisTimeout: "30s" }),
    origin,
    separateProcesses: true,
    record: false,
    miniflareOptions: { inspectorPort: 0 },
  });

/** Fifty clients of isolate `a`, none of which reads before all have their headers. */
function fifty(t, pathOf) {
  return peakMemory(t.a, async () => {
    const responses = await Promise.all(Array.from({ length: 50 }, (_, n) => t.a.open("GET", pathOf(n))));
    for (const response of responses) expect(Buffer.concat(await response.toArray()).equals(body)).toBe(true);
    await t.settled();
  });
}

async function store(t, isolate, count) {
  for (let n = 0; n < count; n++) {
    await isolate.get(`/${n}`);
    await vi.waitFor(async () => expect(await t.redis.keys("*:e:*")).toHaveLength(n + 1), 30_000);
    await t.settled();
  }
}

describe("fifty bodies of 4 MB at once stay inside an isolate's memory", { timeout: 120_000 }, () => {
  test.each(["announced", "chunked"])("as fills, with lengths %s", async (framing) => {
    const { isolate } = await fifty(await start(), (n) => `/${framing}/${n}`);
    expect(isolate).toBeGreaterThan(4);
    expect(isolate).toBeLessThan(ISOLATE_MB);
  });

  test("as hits that come from Redis", async () => {
    const t = await start();
    await store(t, t.b, 12);
    expect((await fifty(t, (n) => `/${n % 12}`)).isolate).toBeLessThan(ISOLATE_MB);
  });

  // A copy for each response would lie outside the heap, where only the size of the process shows it.
  test("as hits from memory, which share one copy", async () => {
    const t = await start();
    await store(t, t.a, 1);
    expect((await fifty(t, () => "/0")).process).toBeLessThan(ISOLATE_MB / 2);
  });
});
