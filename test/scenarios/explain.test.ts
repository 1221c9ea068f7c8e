import { expect, test } from "vitest";
import { scenario } from "../support/scenario.ts";
import { bearer, publicRoute, shop } from "./fixtures.ts";

async function explaining(config, origin) {
  const t = await scenario({ config: { ...config, redisTimeout: "10s" }, origin });
  async function explain(url, headers) {
    await t.settled();
    return (await t.b.signed("/_cache/explain", { url, headers })).json;
  }
  return { t, explain };
}

test("tells the route, namespace and groups, and then the entry", async () => {
  const { t, explain } = await explaining(shop, () => ({
    headers: { "cache-groups": '"named"' },
    body: "12345",
  }));
  const [u1, u2] = ["u1", "u2"].map((sub) => bearer(t.jwt({ sub })));
  expect(await explain("/orders/5", u1)).toEqual({
    url: `${t.b.url}/orders/5`,
    route: "/orders/*",
    audience: "user",
    namespace: "u1",
    groups: ["orders"],
    would: "miss",
    reason: "No entry is stored.",
    entry: null,
  });
  await t.a.get("/orders/5", u1);
  const { would, groups, entry } = await explain("/orders/5", u1);
  expect([would, groups]).toEqual(["hit", ["orders", "named"]]);
  expect(entry).toMatchObject({ status: 200, sizeBytes: 5, freshness: "fresh", changedStamps: [] });
  expect([599, 600]).toContain(entry.ageSeconds + entry.ttlSeconds);
  expect(await explain("/orders/5", u2)).toMatchObject({ would: "miss", entry: null });
});

test("names the credential that a route expects, unless it has been verified", async () => {
  const routes = [
    { path: "/cookie/:id", namespace: { cookie: "sid", param: "id" } },
    { path: "/header", namespace: { header: "X-Key" } },
    { path: "/claim", namespace: { claim: "org", shared: true } },
    { path: "/public", namespace: "public" },
  ];
  const { t, explain } = await explaining({ routes });
  for (const [path, headers, expects] of [
    ["/cookie/1", {}, { cookie: "sid" }],
    ["/cookie/1", { cookie: "sid=confidential" }, { cookie: "sid" }],
    ["/header", {}, { header: "x-key" }],
    ["/claim", {}, { claim: "org" }],
    ["/claim", bearer("confidential"), { claim: "org" }],
    ["/claim", bearer(t.jwt({ sub: "confidential" })), { claim: "org" }],
    ["/claim", bearer(t.jwt({ org: "acme" })), undefined],
    ["/public", {}, undefined],
  ]) {
    const answer = await explain(path, headers);
    expect([answer.url, answer.expects]).toEqual([t.b.url + path, expects]);
    expect(JSON.stringify(answer)).not.toContain("confidential");
  }
});

test("names the stamp that a purge changed", async () => {
  const { t, explain } = await explaining(shop);
  const u1 = bearer(t.jwt({ sub: "u1" }));
  for (const [target, stamp, would, state] of [
    [{ namespace: "u1", groups: ["orders"] }, "group orders in namespace u1", "miss", "purged"],
    [{ namespace: "u1" }, "namespace u1", "miss", "purged"],
    [{ urls: ["/orders/5"] }, "url /orders/5", "miss", "purged"],
    [{ prefixes: ["/orders"] }, "prefix /orders", "miss", "purged"],
    [{ all: true }, "all", "miss", "purged"],
    [{ groups: ["orders"], soft: true }, "group orders", "stale", "soft"],
  ]) {
    await t.a.get("/orders/5", u1);
    await t.a.purge(target);
    expect(await explain("/orders/5", u1)).toMatchObject({
      would,
      entry: { changedStamps: [{ stamp, state }] },
    });
  }
});

test("says what a real request then does", async () => {
  const route = (path, fields) => ({ path, namespace: "public", ttl: "1h", ...fields });
  const routes = [
    route("/expired", { ttl: "1ms" }),
    route("/window", { ttl: "1ms", staleWhileRevalidate: "1h" }),
    route("/etag", { etagOnly: true }),
    route("/live", { bypass: true }),
    route("/mine", { namespace: { claim: "sub" } }),
  ];
  const headers = { etag: '"v"', vary: "x-size", "cache-control": "max-age=3600" };
  const { t, explain } = await explaining({ routes }, () => ({ headers, body: "body" }));
  const outcomes = {
    hit: /; hit;.*detail=(memory|redis)/,
    stale: /stale-while/,
    miss: /fwd=(?!bypass)/,
    bypass: /fwd=bypass/,
  };
  for (const [path, asked, would, reason] of [
    ["/expired", {}, "miss", "stale"],
    ["/window", {}, "stale", "stale"],
    ["/etag", {}, "miss", "no body"],
    ["/etag", { "if-none-match": '"v"' }, "hit", "fresh"],
    ["/live", {}, "bypass", "route"],
    ["/mine", bearer("forged"), "bypass", "bad-credential"],
    ["/plain", {}, "hit", "fresh"],
    ["/plain", { "x-size": "large" }, "miss", "variants"],
    ["/plain", { "cache-control": "no-cache" }, "miss", "Cache-Control"],
    ["/plain", bearer("token"), "miss", "not for this request"],
  ]) {
    await t.a.get(path);
    expect(await explain(path, asked), path).toMatchObject({
      would,
      reason: expect.stringContaining(reason),
    });
    expect((await t.b.get(path, asked)).cacheStatus, path).toMatch(outcomes[would]);
  }
});

test("only reads, and tells neither a body, a stored header nor a credential", async () => {
  const origin = () => ({ headers: { "x-note": "confidential" }, body: "confidential" });
  const { t, explain } = await explaining(publicRoute({ namespace: { header: "x-key" } }), origin);
  const key = { "x-key": "confidential" };
  await t.a.get("/a", key);
  await t.a.get("/purged", key);
  await t.a.purge({ urls: ["/purged"] });
  await t.settled();
  t.gateway.reset();
  const answers = [await explain("/a", key), await explain("/purged", key), await explain("/never", key)];
  expect(answers.map(({ would }) => would)).toEqual(["hit", "miss", "miss"]);
  expect(JSON.stringify([answers, t.b.logs])).not.toMatch(new RegExp(`confidential|${btoa("confidential")}`));
  expect(new Set(t.gateway.trips.flatMap(({ commands }) => commands.map(([name]) => name)))).toEqual(
    new Set(["MGET"]),
  );
  expect([(await t.b.get("/a", key)).cacheStatus, t.origin.calls.length]).toEqual([
    expect.stringMatching(/redis$/),
    2,
  ]);
});

test("needs a signature, a URL and Redis", async () => {
  const { t, explain } = await explaining(shop);
  expect((await t.a.send("POST", "/_cache/explain", { body: '{"url":"/"}' })).status).toBe(401);
  for (const request of [[], ["orders"], ["/a", { "bad name": "x" }], ["/a", { count: 1 }]])
    expect((await explain(...request)).status).toBe(400);
  t.gateway.intercept = ({ res }) => res.destroy();
  expect((await explain("/products/7")).status).toBe(503);
});
