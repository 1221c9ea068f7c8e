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
