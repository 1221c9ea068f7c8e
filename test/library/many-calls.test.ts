// Many `remember` calls in one request on workerd, counted at the gateway against Cloudflare's limits.
import { expect, test } from "vitest";
import { createCache } from "../../src/index.ts";
import { Breaker } from "../../src/store/breaker.ts";
import { StoreError } from "../../src/store/store.ts";
import { SLOW } from "../cli/run.ts";
import { gate } from "../support/gate.ts";
import { scenario } from "../support/scenario.ts";

const BUDGET = 40;
const entry = "test/library/fixtures/many.ts";

async function world() {
  const t = await scenario({ entry });
  const connections = { open: 0, most: 0 };
  t.gateway.delayMs = 5;
  t.gateway.intercept = async ({ forward }) => {
    connections.most = Math.max(connections.most, ++connections.open);
    await forward({ hold: () => void connections.open-- });
  };
  const entries = async () => (await t.redis.keys("edgestash:e:*")).length;
  const errors = () => t.a.logs.filter((line) => line.includes('"error"'));
  return { ...t, connections, entries, errors };
}

test.each(["via=request", "via=bare", "via=module", "via=request&consistency=strict"])(
  "200 cold calls at once stay within the limits, and are stored: %s",
  SLOW,
  async (query) => {
    const t = await world();
    const path = `/together?count=200&stepMs=10&${query}`;
    expect((await t.a.get(path)).json).toEqual({ load: 200 });
    await expect.poll(t.entries, { timeout: 20_000 }).toBe(200);
    await t.settled();
    expect(t.gateway.trips.length).toBeLessThanOrEqual(BUDGET);
    for (const [isolate, source] of [
      [t.a, "memory"],
      [t.b, "redis"],
    ]) {
      t.gateway.reset();
      expect((await isolate.get(path)).json).toEqual({ [source]: 200 });
      expect(t.gateway.trips.length).toBeLessThanOrEqual(6);
    }
    expect(t.connections.most).toBeLessThanOrEqual(2);
    expect(t.errors()).toEqual([]);
  },
);

test.each(["request", "bare", "module"])(
  "a run of calls stops asking Redis at the budget: %s",
  SLOW,
  async (via) => {
    const t = await world();
    expect((await t.a.get(`/in-turn?count=100&via=${via}`)).json).toEqual({ load: 100 });
    await t.settled();
    expect(t.gateway.trips.length).toBeLessThanOrEqual(BUDGET);
    expect(await t.redis.keys("edgestash:l:*")).toEqual([]);
    expect(t.errors()).toEqual([expect.stringContaining("maxSubrequests of 40")]);
    // The next request has a budget of its own, and finds the breaker closed.
    expect((await t.a.get(`/in-turn?count=10&via=${via}`)).json).toEqual({ memory: 10 });
  },
);

test.each(["purge", "set"])("a %s goes out beyond the budget", SLOW, async (then) => {
  const t = await world();
  expect((await t.a.get(`/in-turn?count=100&then=${then}`)).status).toBe(200);
  expect((await t.b.get("/in-turn?count=1")).json).toEqual({ load: 1 });
});

test("maxSubrequests raises the budget", SLOW, async () => {
  const t = await world();
  await t.a.get("/in-turn?count=60&max=1000");
  await expect.poll(t.entries, { timeout: 20_000 }).toBe(60);
});

test.each([0, 4, 7.5, "40"])("maxSubrequests of %j is refused", (maxSubrequests) => {
  expect(() => createCache({ store: "memory", maxSubrequests })).toThrow(/maxSubrequests: expected/);
});

test("there is no budget off Workers", SLOW, async () => {
  const t = await world();
  const cache = createCache({ env: t.bindings, redisTimeout: "20s" }).forRequest();
  for (let index = 0; index < 50; index++) await cache.remember(`${index}`, { ttl: "1h" }, () => index);
  expect(await t.entries()).toBe(50);
});

test(
  "requests on one cache never share a round trip, so one that hangs holds up no other",
  SLOW,
  async () => {
    const t = await scenario({ entry });
    const hung = gate();
    t.gateway.intercept = ({ forward }) => forward({ hold: hung.wait });
    const first = t.a.get("/together?count=50&via=module&name=first");
    await expect.poll(() => t.gateway.trips.length).toBe(2);
    t.gateway.intercept = undefined;
    const others = ["a", "b", "c"].map((name) => t.a.get(`/together?count=50&via=module&name=${name}`));
    for (const { json } of await Promise.all(others)) expect(json).toEqual({ load: 50 });
    expect(
      Math.max(...t.gateway.trips.map(({ commands }) => commands.filter(([name]) => name === "MGET").length)),
    ).toBeLessThanOrEqual(50);
    hung.open();
    expect((await first).json).toEqual({ load: 50 });
  },
);

test("without Redis all 200 load, in a few subrequests", SLOW, async () => {
  const t = await world();
  t.gateway.intercept = ({ res }) => void res.writeHead(502).end();
  expect((await t.a.get("/together?count=200")).json).toEqual({ load: 200 });
  expect(t.gateway.trips.length).toBeLessThanOrEqual(3);
});

test("a call that queued behind its own request's fetches does not open the breaker", async () => {
  const failing = { run: () => Promise.reject(new StoreError("no answer")) };
  const breaker = new Breaker(failing, { op: "mget", keys: ["a"] }, () => {});
  for (const crowded of [true, false]) {
    await Promise.allSettled([breaker.run([], crowded), breaker.run([], crowded)]);
    expect(breaker.admits(() => {})).toBe(crowded);
  }
});
