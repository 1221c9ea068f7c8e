// Senders that wait only a few seconds, and never try again.
import { expect, test } from "vitest";
import { createApp } from "../../src/index.ts";
import { gate } from "../support/gate.ts";
import { scenario } from "../support/scenario.ts";
import { publicRoute, warmed } from "./fixtures.ts";

const purge = { groups: "item:{id}" };
const hooks = {
  signed: { scheme: "standard", secret: "PURGE_SECRET", purge },
  plain: { scheme: "token", secret: "TOKEN", purge },
};

async function start(fields) {
  const config = publicRoute(
    { path: "/:id", groups: "item:{id}", ...fields },
    { hooks, redisTimeout: "10s" },
  );
  const t = await scenario({ config, bindings: { TOKEN: "token" }, isolates: 3 });
  const refetched = await warmed(t, { seven: ["/7"], eight: ["/8"] });
  const deliver = () =>
    t.b.send("POST", "/_cache/hooks/plain", {
      headers: { authorization: "token" },
      body: '{"id":7}',
    });
  return { t, refetched, deliver };
}

const retried = (t) => expect.poll(() => t.b.logs.join(), { timeout: 20_000 }).toContain('"via":"retry"');

test("a lease of a second is waited out, and the 200 is final", async () => {
  const { t, refetched, deliver } = await start({ lease: "1s" });
  await t.a.get("/7");
  expect([(await deliver()).status, await refetched()]).toEqual([200, ["seven"]]);
});

// Waiting for this lease would outlast the test.
test("under a longer lease the purge is done and the answer is 202, to a replay too", async () => {
  const { t } = await start({ lease: "60s" });
  const delivery = { id: "msg_1", timestamp: new Date() };
  const send = () => t.b.signed("/_cache/hooks/signed", { id: 7 }, delivery);
  const finalInMs = expect.toSatisfy((ms) => ms > 0 && ms <= 60_000);

  const first = await send();
  expect([first.status, first.json]).toEqual([202, { ok: true, finalInMs }]);
  expect([(await t.c.get("/7")).text, (await t.c.get("/8")).text]).toEqual(["response 3", "response 2"]);
  const replay = await send();
  expect([replay.status, replay.json]).toEqual([202, { ok: true, replayed: true, finalInMs }]);
});

test.each([
  ["its DEL", ({ deliver }) => deliver()],
  ["its check for a replay", ({ t }) => t.b.signed("/_cache/hooks/signed", { id: 7 })],
])("a hook that loses %s answers 503, and purges by itself once Redis is back", async (_, send) => {
  const started = await start();
  const { t, refetched } = started;
  t.gateway.intercept = ({ res }) => res.destroy();
  expect((await send(started)).status).toBe(503);
  t.gateway.intercept = undefined;
  await retried(t);
  expect(await refetched()).toEqual(["seven"]);
});

// Cloudflare ends a request whose client has left, but for what it gave to waitUntil. A local workerd does not.
test("a purge is given to waitUntil, so that it outlives a sender that hangs up", async () => {
  const { t, refetched } = await start();
  const redis = gate();
  t.gateway.intercept = ({ forward }) => redis.wait().then(forward);
  const kept = [];
  const request = { method: "POST", headers: { authorization: "token" }, body: '{"id":7}' };
  createApp().request("/_cache/hooks/plain", request, t.bindings, { waitUntil: (work) => kept.push(work) });
  await redis.reached;
  expect(kept).toHaveLength(1);
  redis.open();
  await kept[0];
  expect(await refetched()).toEqual(["seven"]);
});
