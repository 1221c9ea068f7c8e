import { Hono } from "hono";
import { expect, test } from "vitest";
import { createApp } from "../../src/index.ts";
import { publicRoute } from "../scenarios/fixtures.ts";
import { scenario } from "../support/scenario.ts";

test("two mounts of different APIs on one database do not share entries", async () => {
  const t = await scenario({ isolates: 1, origin: ({ url }) => url });
  const app = new Hono();
  for (const base of ["/v1", "/v2"]) {
    const env = { ...t.bindings, ORIGIN_URL: t.origin.url + base };
    app.route(base, createApp(publicRoute({}, { redisTimeout: "10s" }), { env }));
  }
  for (const path of ["/v1/a", "/v2/a"]) {
    expect(await (await app.request(path)).text()).toBe(path);
    await t.settled();
  }
});
