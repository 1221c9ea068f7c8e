import { randomBytes } from "node:crypto";
import { expect, test, vi } from "vitest";
import { gate } from "../support/gate.ts";
import { scenario } from "../support/scenario.ts";
import { publicRoute } from "./fixtures.ts";

const FREE_PLAN = 50;
const isLock = (text) => text.includes(":l:");

/**
 * The subrequests of one read of an entry that varies, has groups from the origin and a body under a key of its
 * own, while another isolate holds the lock and never lets go. `meanwhile` runs before each look at the lock.
 */
async function waitingInVain({ memory, meanwhile }) {
  const body = randomBytes(800_000);
  const origin = ({ n }) => ({
    headers: { "cache-control": "max-age=3600", vary: "x-v", "cache-groups": `"g${n}"` },
    body,
  });
  const config = { collapseTimeout: "100ms", redisTimeout: "20s", memory };
  const t = await scenario({ config, origin });
  await store(t);

  let [count, others] = [0, false];
  t.gateway.intercept = async ({ commands, forward }) => {
    if (others) return forward();
    count++;
    const [, lock, print] = commands.find(([name, key]) => name === "SET" && isLock(key)) ?? [];
    if (lock) await t.redis.set(lock, print, "PX", 600_000, "NX");
    if (meanwhile && commands[0][0] === "MGET" && commands[0].some(isLock)) {
      others = true;
      await meanwhile(t);
      others = false;
    }
    return forward();
  };
  // No entry stays fresh for as long as this asks.
  expect((await t.a.get("/a", { "cache-control": "min-fresh=7200" })).cacheStatus).toContain("stored");
  await vi.waitFor(() => expect(t.gateway.trips.at(-1).requestBytes).toBeGreaterThan(body.length), 20_000);
  return count + 1;
}

/** The other isolate stores a new response, without the lock. */
async function store(t) {
  const bodyNow = async () => t.redis.getrange((await t.redis.keys("*:b:*"))[0] ?? "none", 0, 12);
  const before = await bodyNow();
  await t.b.get("/a", { "cache-control": "no-cache" });
  await vi.waitFor(async () => expect(await bodyNow()).not.toBe(before), 20_000);
}

test.each([
  ["an entry that stays as it is", {}],
  ["an entry that memory has no room for", { memory: { maxBytes: 0 } }],
  ["an entry that is replaced all the time", { meanwhile: store }],
])(
  "waiting for another isolate stays within the free plan, with %s",
  { timeout: 90_000 },
  async (_, options) => {
    const count = await waitingInVain(options);
    expect(count).toBeGreaterThan(10);
    expect(count).toBeLessThanOrEqual(FREE_PLAN);
  },
);

test("so does a write that times out and can never clear", { timeout: 90_000 }, async () => {
  const commit = gate();
  const t = await scenario({
    entry: "test/fixtures/hasty-worker.ts",
    config: publicRoute({ writeThrough: true }, { originTimeout: "10s", redisTimeout: "30s" }),
    origin: () => commit.wait().then(() => "done"),
    isolates: 1,
  });
  t.gateway.intercept = ({ res }) => void res.writeHead(502).end();
  expect((await t.a.send("PUT", "/a")).status).toBe(504);
  commit.open();
  await vi.waitFor(async () => expect((await t.a.get("/_background")).json).toBe(0), 60_000);
  expect(t.gateway.trips.length).toBeGreaterThan(10);
  expect(t.gateway.trips.length + 1).toBeLessThanOrEqual(FREE_PLAN);
});
