import { expect, test } from "vitest";
import { scenario } from "../support/scenario.ts";
import { bearer, isHit, publicRoute, shop, warmed } from "./fixtures.ts";

test("a setup that was typed on Windows and pasted works like a clean one", async () => {
  const routes = [
    { path: "/me", methods: "get", namespace: { header: "X-API-KEY" }, ttl: "5 min" },
    { path: "/orders", namespace: { claim: "sub" }, ttl: "300" },
  ];
  const t = await scenario({
    config: `\ufeff${JSON.stringify({ routes, maxBodyBytes: "2M" }, null, "\t").replaceAll("\n", "\r\n")}\r\n`,
    bindings: ({ originUrl }) => ({
      ORIGIN_URL: `${originUrl}/v1/\n`,
      JWT_SECRET: "a secret\n",
      PURGE_SECRET: `whsec_${btoa("another secret")}\r\n`,
    }),
  });
  const reads = [
    ["/me", { "x-api-key": "k" }],
    ["/orders", bearer(t.jwt({ sub: "ann" }, { secret: "a secret" }))],
  ];
  for (const read of reads) {
    await t.a.get(...read);
    expect((await t.a.get(...read)).cacheStatus).toMatch(/hit; ttl=2\d\d|hit; ttl=300|collapsed/);
  }
  expect(t.origin.calls.map(({ url }) => url)).toEqual(["/v1/me", "/v1/orders"]);
  expect((await t.a.purge({ all: true })).status).toBe(200);
});

test("a purge takes numbers for names, one item for a list, and a byte-order mark", async () => {
  const t = await scenario({ config: shop });
  const big = "9007199254740993";
  const refetched = await warmed(t, {
    seven: ["/products/7"],
    small: ["/orders", bearer(t.jwt({ sub: "42" }))],
    big: ["/orders", bearer(t.jwt({ sub: big }))],
    rounded: ["/orders", bearer(t.jwt({ sub: `${Number(big)}` }))],
  });
  for (const [body, names] of [
    [{ namespace: 42, groups: "orders" }, ["small"]],
    [`{"namespace": ${big}}`, ["big"]],
    ['\ufeff{\r\n"groups": "product:7"}\r\n', ["seven"]],
    [{ urls: " /products/7\n" }, ["seven"]],
  ]) {
    expect((await t.b.purge(body)).status).toBe(200);
    expect(await refetched()).toEqual(names);
  }
});

test("a URL is purged however it is written", async () => {
  const t = await scenario({ config: publicRoute() });
  const refetched = await warmed(t, { cafe: ["/caf%C3%A9/~a%20b?q=x+y&tag=a%2Cb"], other: ["/cafe"] });
  for (const target of [
    { urls: "/café/~a b?q=x y&tag=a,b" },
    { urls: "/caf%c3%a9/%7Ea%20b/?tag=a%2cb&q=x%20y#top" },
    { urls: "HTTPS://Shop.test:443/caf%C3%A9/~a%20b?q=x+y&tag=a,b" },
    { prefixes: "/café/" },
  ]) {
    await t.b.purge(target);
    expect(await refetched(), JSON.stringify(target)).toEqual(["cafe"]);
  }
});

test("a purge that cannot be understood names the cause, and clears nothing", async () => {
  const t = await scenario({ config: publicRoute(), isolates: 1 });
  await warmed(t, { a: ["/a"] });
  for (const [body, cause] of [
    [{ group: "orders" }, /purge\.group: unknown key, expected one of namespace, groups/],
    [{ urls: "shop.test/a" }, /urls\[0\]: expected a path that starts with "\/"/],
    [{ prefixes: "/a/*" }, /prefixes\[0\]: expected a path without a query or "\*"/],
    [{ all: "true" }, /all: expected boolean/],
    [{ namespace: null, groups: "orders" }, /namespace: expected text/],
    [{ namespace: "u1", groups: [] }, /the target is empty/],
    [[[{ all: true }]], /expected a table, got a list/],
    ["{'all': true}", /not valid JSON/],
  ]) {
    const { status, json } = await t.a.purge(body);
    expect([status, json.detail]).toEqual([400, expect.stringMatching(cause)]);
  }
  expect(isHit(await t.a.get("/a"))).toBe(true);
});
