import { gzipSync } from "node:zlib";
import { jwtVerify } from "jose";
import { Webhook } from "standardwebhooks";
import { expect, test } from "vitest";
import { gate } from "../support/gate.ts";
import { scenario } from "../support/scenario.ts";
import { startScenario } from "../support/world.ts";

const entry = "test/local/fixtures/relay-worker.ts";
const command = (isolate, ...parts) => isolate.send("POST", "/redis", { body: JSON.stringify(parts) });

test("isolates share Redis and no memory", async () => {
  const t = await scenario({ entry });
  await t.a.get("/count");
  expect([(await t.a.get("/count")).text, (await t.b.get("/count")).text]).toEqual(["2", "1"]);

  await command(t.a, "set", "k", "v");
  expect((await command(t.b, "GET", "k")).json).toEqual({ result: "v" });
  expect(await t.redis.keys("*")).toEqual(["k"]);
  expect(t.gateway.trips[0]).toEqual({ commands: [["SET", "k", "v"]], requestBytes: 15, replyBytes: 15 });
  await expect.poll(() => t.a.logs).toContain("saw /redis");
});

test("bytes and headers pass between client and origin unchanged", async () => {
  const body = gzipSync("hello");
  const t = await scenario({
    entry,
    origin: () => ({ status: 203, headers: { "content-encoding": "gzip" }, body }),
  });
  const answer = await t.a.send("PUT", "/a%2Fb?x", { headers: { "accept-encoding": "gzip" }, body: "sent" });

  expect([answer.status, answer.bytes]).toEqual([203, body]);
  expect(t.origin.calls).toMatchObject([{ method: "PUT", url: "/a%2Fb?x", body: Buffer.from("sent") }]);
  expect(Object.keys(t.origin.calls[0].headers).sort()).toEqual([
    "accept-encoding",
    "cf-worker",
    "content-length",
    "host",
  ]);
});

test("bindings are replaced, removed and added, and a service can be bound", async () => {
  const t = await scenario({
    entry,
    config: { routes: [] },
    bindings: ({ originUrl }) => ({ ORIGIN_URL: `${originUrl}/v1`, JWT_SECRET: undefined, EXTRA: "x" }),
    services: { api: "export default { fetch: () => new Response('from the service') }" },
    workerOptions: { serviceBindings: { ORIGIN: "api" } },
  });
  const env = (await t.a.get("/env")).json;
  expect(env).toMatchObject({ CACHE: { routes: [] }, ORIGIN_URL: `${t.origin.url}/v1`, EXTRA: "x" });
  expect(env).not.toHaveProperty("JWT_SECRET");
  expect((await t.a.get("/service")).text).toBe("from the service");
});

test("purges and tokens are signed with the scenario's secrets", async () => {
  const t = await scenario({ entry });
  await t.a.purge({ all: true });
  const [{ body, headers }] = t.origin.calls;
  expect(new Webhook(t.bindings.PURGE_SECRET).verify(body, headers)).toEqual({ all: true });

  const verify = (token) => jwtVerify(token, Buffer.from(t.bindings.JWT_SECRET));
  expect((await verify(t.jwt({ sub: "u", exp: undefined }))).payload).toEqual({ sub: "u" });
  await expect(verify(t.jwt({ sub: "u" }, { expiresIn: -5 }))).rejects.toThrow("exp");
});

test("a held round trip has run on Redis and has not settled", async () => {
  const t = await scenario({ entry });
  const reply = gate();
  t.gateway.intercept = ({ forward }) => forward({ hold: reply.wait });
  await t.a.get("/later");
  await reply.reached;
  expect(await t.redis.get("later")).toBe("done");

  const events = [];
  setTimeout(() => {
    events.push("opened");
    reply.open();
  }, 100);
  await t.settled();
  expect([...events, "settled"]).toEqual(["opened", "settled"]);
});

test("work that is kept alive settles with its last round trip", async () => {
  const t = await scenario({ entry });
  t.gateway.delayMs = 100;
  await t.b.get("/later");
  await t.settled();
  expect(await t.redis.get("later")).toBe("done");
});

test("time advances in every isolate, also after a restart, and in Redis", async () => {
  const HOUR_MS = 3_600_000;
  const t = await scenario({ entry });
  await t.redis
    .multi()
    .set("brief", 1, "PX", HOUR_MS)
    .set("long", 1, "PX", 3 * HOUR_MS)
    .set("lasting", 1)
    .exec();
  const hoursAhead = async (isolate) =>
    (await isolate.get("/now")).json.map((now) => Math.round((now - Date.now()) / HOUR_MS));
  await t.advance(HOUR_MS);
  await t.advance(HOUR_MS);

  expect((await t.redis.keys("*")).sort()).toEqual(["lasting", "long"]);
  expect(await t.redis.pttl("long")).toBeLessThanOrEqual(HOUR_MS);
  expect(await hoursAhead(t.b)).toEqual([2, 2]);
  await t.a.restart();
  expect(await hoursAhead(t.a)).toEqual([2, 2]);
});

test("a scenario finds Redis empty, and shares it with no other", async () => {
  const earlier = await startScenario({ entry, isolates: 1 });
  await earlier.redis.set("earlier", 1).finally(earlier.close);
  const [one, other] = [await scenario({ entry, isolates: 1 }), await scenario({ entry, isolates: 1 })];
  await one.redis.set("one", 1);
  expect([await one.redis.keys("*"), await other.redis.keys("*")]).toEqual([["one"], []]);
});

test("an isolate with its own process is killed and restarted alone", async () => {
  const t = await scenario({ entry, separateProcesses: true });
  await Promise.all([t.a.get("/count"), t.b.get("/count")]);
  const { pid } = t.a;
  expect(process.kill(pid, 0)).toBe(true);
  await t.a.kill();
  expect(() => process.kill(pid, 0)).toThrow("ESRCH");
  await expect(t.a.get("/count")).rejects.toThrow("ECONNREFUSED");

  await t.a.restart();
  expect([(await t.a.get("/count")).text, (await t.b.get("/count")).text]).toEqual(["1", "2"]);
});

test("an error thrown by the scripted origin fails the scenario", async () => {
  const t = await startScenario({ entry, origin: () => Promise.reject(new Error("unexpected call")) });
  await t.a.get("/");
  await expect(t.close()).rejects.toThrow("unexpected call");
});
