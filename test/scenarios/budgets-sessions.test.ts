// What a logged-in user's misses and writes cost in Redis, and that the short cuts keep a purge final.
import { describe, expect, test } from "vitest";
import { gate } from "../support/gate.ts";
import { hasRedisServer, startDedicatedRedis } from "../support/redis.ts";
import { scenario, untilTestEnds } from "../support/scenario.ts";
import { bearer, isHit } from "./fixtures.ts";
import { atOnce, patient } from "./traffic.ts";

const route = { path: "/api/:id", groups: "notes", ttl: "1h" };
const BY_USER = {
  identity: { header: "authorization" },
  routes: [{ ...route, namespace: "user", clears: "notes" }],
};
const BY_CLAIM = { routes: [{ ...route, namespace: { claim: "sub" } }] };

async function notes(config, options) {
  const app = { version: 1, meanwhile() {} };
  async function origin({ method }) {
    const body = JSON.stringify({ version: app.version, tripsBefore: t.gateway.trips.length });
    if (method === "GET") await app.meanwhile();
    return body;
  }
  const t = await scenario({ config: { ...config, ...patient }, origin, ...options });
  const headers = bearer(t.jwt({ sub: "ann" }));
  async function send(method, id, isolate = t.a) {
    t.gateway.reset();
    const response = await isolate.send(method, `/api/${id}`, { headers });
    await t.settled();
    const commands = t.gateway.trips.flatMap((trip) => trip.commands.map(([name]) => name));
    return { ...response.json, hit: isHit(response), commands };
  }
  return { t, app, headers, send };
}

describe('on a "user" route', () => {
  test("a new URL costs one round trip before the origin, and two commands", async () => {
    const { send } = await notes(BY_USER);
    await send("GET", 1);
    expect(await send("GET", 2)).toMatchObject({ hit: false, tripsBefore: 1, commands: ["MGET", "SET"] });
  });

  test("after its own write an isolate asks the origin at once, for one command", async () => {
    const { app, send } = await notes(BY_USER);
    await send("GET", 1);
    app.version = 2;
    expect((await send("POST", 2)).commands).toEqual(["DEL", "SET"]);
    expect(await send("GET", 1)).toEqual({ version: 2, hit: false, tripsBefore: 0, commands: ["SET"] });
    expect(await send("GET", 1)).toMatchObject({ version: 2, hit: true, commands: ["MGET"] });
  });

  test.each(["GET", "POST"])(
    "but not once it has seen another isolate's %s for that user",
    async (method) => {
      const { t, send } = await notes(BY_USER);
      await send("GET", 1);
      await send(method, 2, t.b);
      await send("GET", 2);
      await send("GET", 1);
      await send("POST", 3);
      await send("GET", 1, t.b);
      expect(await send("GET", 1)).toMatchObject({ hit: true, commands: ["MGET"] });
    },
  );

  test.each(["before", "during"])("a purge elsewhere %s such a fill voids it", async (when) => {
    const { t, app, headers, send } = await notes(BY_USER);
    await send("GET", 1);
    await send("POST", 2);
    const stall = gate();
    if (when === "before") await t.b.purge({ namespace: "ann" });
    app.meanwhile = stall.wait;
    const early = t.a.get("/api/1", headers);
    await stall.reached;
    app.version = 2;
    if (when === "during") await t.b.purge({ namespace: "ann" });
    const late = when === "during" && t.a.get("/api/1", headers);
    await t.settled();
    stall.open();
    await early;
    if (late) expect((await late).json.version).toBe(2);
    for (const isolate of t.isolates) expect((await send("GET", 1, isolate)).version).toBe(2);
  });

  test.skipIf(!hasRedisServer)("on a full database a write still clears, and hits go on", async () => {
    const redis = await untilTestEnds(startDedicatedRedis());
    const { t, app, send } = await notes(BY_USER, { redis: redis.url });
    await send("GET", 1);
    await t.redis.config("SET", "maxmemory", "1");
    expect((await send("GET", 1, t.b)).hit).toBe(true);
    app.version = 2;
    await send("POST", 2);
    for (const isolate of t.isolates) expect((await send("GET", 1, isolate)).version).toBe(2);
    expect(t.a.logs.join()).not.toContain("clear-failed");
  });
});

test("under a claim, a miss takes one round trip before the origin once the isolate knows that misses are likely", async () => {
  const { send } = await notes(BY_CLAIM);
  for (const id of [1, 2, 3]) await send("GET", id);
  expect(await send("GET", 4)).toMatchObject({ hit: false, tripsBefore: 1 });
  expect((await send("POST", 9)).commands).toEqual(["DEL"]);
  expect(await send("GET", 1)).toMatchObject({ hit: false, tripsBefore: 1 });
  expect(await send("GET", 2)).toMatchObject({ hit: false, tripsBefore: 1, commands: ["MGET", "SET"] });
});

describe.each([
  ['"user"', BY_USER],
  ["a claim", BY_CLAIM],
])("under %s", (_, config) => {
  test("concurrent misses in one isolate cost one origin call", async () => {
    const { t, app, headers } = await notes(config);
    app.meanwhile = t.settled;
    await atOnce(20, () => t.a.get("/api/1", headers));
    expect(t.origin.calls).toHaveLength(1);
  });

  test("another user's write in another isolate costs a miss no round trip", async () => {
    const { t, send } = await notes(config);
    for (const id of [1, 2, 3]) await send("GET", id);
    await t.b.send("POST", "/api/1", { headers: bearer(t.jwt({ sub: "bob" })) });
    expect(await send("GET", 4)).toMatchObject({ hit: false, tripsBefore: 1 });
  });

  test("groups that the origin starts to name still purge the entry, and it is still cached", async () => {
    const origin = ({ url, n }) => ({
      headers: { "surrogate-key": url === "/api/2" ? "late" : undefined },
      body: `{"n":${n}}`,
    });
    const { t, send } = await notes(config, { origin });
    await send("GET", 1);
    await send("POST", 1);
    for (const _ of [1, 2]) await send("GET", 2);
    expect((await send("GET", 2)).hit).toBe(true);
    await t.b.purge({ groups: "late" });
    expect((await send("GET", 2)).hit).toBe(false);
  });

  test("an entry that another isolate has refilled is a hit", async () => {
    const { t, app, send } = await notes(config);
    await send("GET", 1);
    app.version = 2;
    await send("POST", 2, t.b);
    await send("GET", 1, t.b);
    expect(await send("GET", 1)).toMatchObject({ version: 2, hit: true });
  });
});

test("a lone check leaves at once, also while another is on its way", async () => {
  const { t, headers, send } = await notes(BY_USER);
  await send("GET", 1);
  t.gateway.delayMs = 400;
  await send("GET", 1);
  t.gateway.reset();
  await atOnce(3, () => t.a.get("/api/1", headers));
  expect(t.gateway.trips).toHaveLength(3);
});
