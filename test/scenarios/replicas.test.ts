// What a purge guarantees while a replica has not seen it. The replica is frozen, so no test depends on time.
import { describe, expect, test } from "vitest";
import { patient, SLOW } from "../cli/run.ts";
import { gate } from "../support/gate.ts";
import { hasRedisServer } from "../support/redis.ts";
import { replicated } from "../support/replicated.ts";
import { scenario } from "../support/scenario.ts";
import { isHit, shop } from "./fixtures.ts";

const paths = ["/products/1", "/products/2", "/products/3"];
const purge = (isolate, id, more) => isolate.purge({ groups: [`product:${id}`], ...more });

/** Both isolates hold each of `paths` at version 1. The origin has moved on, and the replica is frozen. */
async function world(settings) {
  let version = 1;
  const t = await replicated({ config: patient({ ...shop, ...settings }), origin: () => `v${version}` });
  for (const isolate of t.isolates) {
    for (const path of paths) await isolate.get(path);
    await t.settled();
    await t.replica.caughtUp();
  }
  await t.replica.freeze();
  version = 2;
  return t;
}

/** Holds the reply of the next round trip that has this command, once it has run. */
function holdNext(t, name) {
  const held = gate();
  t.gateway.intercept = (call) => {
    if (!call.commands.some(([command]) => command === name)) return t.replica.route(call);
    t.gateway.intercept = t.replica.route;
    return t.replica.route(call, held.wait);
  };
  return held;
}

describe.skipIf(!hasRedisServer)("by default", SLOW, () => {
  test("an isolate sees its own purge, and another only once the replica has", async () => {
    const t = await world();
    await purge(t.a, 1);
    expect((await t.b.get(paths[0])).text).toBe("v1");
    expect((await t.a.get(paths[0])).text).toBe("v2");
    await t.replica.thaw();
    expect((await t.b.get(paths[0])).text).toBe("v2");
  });

  test("an isolate sees its own write and its own soft purge", async () => {
    const t = await world();
    await purge(t.b, 2, { soft: true });
    expect((await t.b.get(paths[1])).cacheStatus).toContain("soft-purged");
    await t.a.send("PUT", paths[0]);
    expect((await t.a.get(paths[0])).text).toBe("v2");
  });

  test("a slow read whose reply lands after the write's does not bring back an older token", async () => {
    const t = await world();
    const held = holdNext(t, "MGET");
    const slow = t.a.get(paths[1]);
    await held.reached;
    await t.a.send("PUT", paths[0]);
    held.open();
    await slow;
    expect((await t.a.get(paths[0])).text).toBe("v2");
  });

  test("of two clears whose replies cross, the later one is seen, and reads then return to the replica", async () => {
    const t = await world({ routes: [{ ...shop.routes[0], groups: ["product:{id}"] }] });
    const held = holdNext(t, "DEL");
    const first = t.a.send("PUT", paths[0]);
    await held.reached;
    // The replica gets the first clear and not the second, so the first's token does not keep a read from it.
    await t.replica.thaw();
    t.replica.stop();
    await t.a.send("PUT", paths[1]);
    held.open();
    await first;
    expect((await t.b.get(paths[1])).text).toBe("v1");
    expect((await t.a.get(paths[1])).text).toBe("v2");

    await t.settled();
    await t.replica.thaw();
    const { primary } = t.replica.served;
    expect(isHit(await t.a.get(paths[2]))).toBe(true);
    expect(t.replica.served.primary).toBe(primary);
  });
});

describe.skipIf(!hasRedisServer)("under strict", SLOW, () => {
  test("another isolate and explain see a purge at once, and a hit is still one round trip", async () => {
    const t = await world({ consistency: "strict" });
    await purge(t.a, 1);
    expect((await t.b.signed("/_cache/explain", { url: paths[0] })).json.entry.freshness).toBe("purged");
    expect((await t.b.get(paths[0])).text).toBe("v2");
    await t.settled();
    t.gateway.reset();
    expect(isHit(await t.b.get(paths[1]))).toBe(true);
    expect(t.gateway.trips.map(({ commands }) => commands.map(([name]) => name))).toEqual([["MGET"]]);
  });
});

describe.skipIf(!hasRedisServer)("in the library", SLOW, () => {
  test.each([
    ["eventual", { memory: 1 }, true],
    ["strict", { load: 1 }, false],
  ])("under %s, another isolate after a purge", async (consistency, sources, isOld) => {
    const t = await replicated({ entry: "test/library/fixtures/many.ts" });
    const query = `?count=1&consistency=${consistency}`;
    await t.b.get(`/together${query}`);
    const { text } = await t.b.get(`/page${query}`);
    await t.replica.freeze();
    await t.a.get("/purge");
    expect((await t.b.get(`/page${query}`)).text === text).toBe(isOld);
    expect((await t.b.get(`/together${query}`)).json).toEqual(sources);
  });

  test("a cache sees what another with other settings has purged in its isolate", async () => {
    const t = await replicated({ entry: "test/library/fixtures/many.ts" });
    await t.a.get("/together?count=1");
    await t.replica.freeze();
    await t.a.get("/purge?consistency=strict");
    expect((await t.a.get("/together?count=1")).json).toEqual({ load: 1 });
  });
});

test("where the server issues no sync token, clears that cross change nothing", SLOW, async () => {
  const t = await scenario({ config: patient(shop) });
  const [held, urls] = [gate(), []];
  t.gateway.intercept = ({ req, forward }) => forward({ hold: urls.push(req.url) === 1 && held.wait });
  const first = t.a.send("PUT", paths[0]);
  await held.reached;
  await t.a.send("PUT", paths[1]);
  held.open();
  await first;
  await t.a.get(paths[0]);
  expect(urls).not.toContain("/multi-exec");
});

test.each([
  ["Redis's, the old value", (old) => old],
  ["Upstash's, null", () => null],
])("racing fills work where SET NX GET on a key that exists gives %s", SLOW, async (_, reading) => {
  const fetching = gate();
  const origin = (req) => fetching.wait().then(() => `${req.n}`);
  const t = await scenario({ config: patient({ ...shop, collapseTimeout: "25s" }), origin });
  const bothTried = Promise.withResolvers();
  const bothLooked = Promise.withResolvers();
  let [lookups, tries] = [0, 0];
  t.gateway.intercept = async ({ commands, req, res, forward }) => {
    if (!commands.some((command) => command.some((word) => /^nx$/i.test(word)))) {
      if (++lookups === 2) bothLooked.resolve();
      return forward({ hold: bothLooked.promise });
    }
    const replies = [];
    for (const [name, ...args] of commands) {
      const result = await t.redis.call(name, ...args);
      const flags = args.slice(2).map((flag) => flag.toUpperCase());
      replies.push({ result: flags.includes("NX") && flags.includes("GET") ? reading(result) : result });
    }
    res.end(JSON.stringify(req.url === "/" ? replies[0] : replies));
    if (++tries === 2) bothTried.resolve();
  };
  const reads = Promise.all(t.isolates.map((isolate) => isolate.get(paths[0])));
  await bothTried.promise;
  fetching.open();
  expect((await reads).map(({ text }) => text)).toEqual(["1", "1"]);
  await t.settled();
  for (const isolate of t.isolates) expect(isHit(await isolate.get(paths[0]))).toBe(true);
  await purge(t.a, 1);
  expect((await t.b.get(paths[0])).text).toBe("2");
});
