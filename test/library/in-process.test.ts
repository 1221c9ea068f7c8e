// Apps that are called directly, with bindings that the test controls.
import { sign } from "@octokit/webhooks-methods";
import { Hono } from "hono";
import { stream } from "hono/streaming";
import { Webhook } from "standardwebhooks";
import { expect, test } from "vitest";
import { cached, clearGroups, createApp } from "../../src/index.ts";
import { publicRoute } from "../scenarios/fixtures.ts";
import { gate } from "../support/gate.ts";
import { scenario } from "../support/scenario.ts";

const quiet = { redisTimeout: "10s", log: { sample: 0 } };

async function read(t, app, path) {
  const text = await (await app.request(path)).text();
  await t.settled();
  return text;
}

test("two mounts of different APIs on one database share neither entries nor replay marks", async () => {
  const t = await scenario({ isolates: 1, origin: ({ url, n }) => `${url} ${n}` });
  const app = new Hono();
  for (const base of ["/v1", "/v2"]) {
    app.route(
      base,
      createApp(publicRoute({}, quiet), { env: { ...t.bindings, ORIGIN_URL: t.origin.url + base } }),
    );
  }
  expect([await read(t, app, "/v1/a"), await read(t, app, "/v2/a")]).toEqual(["/v1/a 1", "/v2/a 2"]);

  const [body, now] = ['{"urls":["/v2/a"]}', new Date()];
  const headers = {
    "webhook-id": "1",
    "webhook-timestamp": `${Math.floor(now / 1000)}`,
    "webhook-signature": new Webhook(t.bindings.PURGE_SECRET).sign("1", now, body),
  };
  for (const base of ["/v1", "/v2"])
    await app.request(`${base}/_cache/purge`, { method: "POST", headers, body });
  expect(await read(t, app, "/v2/a")).toBe("/v2/a 3");
});

test("a hook's rotated secret counts at once in a warm isolate", async () => {
  const t = await scenario({ isolates: 1 });
  const app = createApp({
    ...quiet,
    hooks: { git: { scheme: "github", secret: "HOOK", purge: { all: true } } },
  });
  async function deliver(signedWith, HOOK) {
    const init = {
      method: "POST",
      body: "{}",
      headers: { "x-hub-signature-256": await sign(signedWith, "{}") },
    };
    return (await app.request("/_cache/hooks/git", init, { ...t.bindings, HOOK })).status;
  }
  expect([await deliver("old", "old"), await deliver("old", "new"), await deliver("new", "new")]).toEqual([
    200, 401, 200,
  ]);
});

test("clearGroups clears its URL under a query rule, and again when a streamed answer ends", async () => {
  const t = await scenario({ isolates: 1 });
  const options = { env: t.bindings, namespace: "public", query: { ignore: "utm_*" }, redisTimeout: "10s" };
  const commit = gate();
  let version = "v1";
  const app = new Hono()
    .get("/a", cached({ ...options, ttl: "1h" }), (c) => c.text(version))
    .put("/a", clearGroups(options), (c) =>
      stream(c, async (out) => {
        await commit.wait();
        version = "v2";
        await out.write("done");
      }),
    );
  const writing = await app.request("/a?utm_source=x", { method: "PUT" });
  expect(await read(t, app, "/a")).toBe("v1");
  commit.open();
  expect([await writing.text(), await read(t, app, "/a")]).toEqual(["done", "v2"]);
});
