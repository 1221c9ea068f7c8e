import { expect, test } from "vitest";
import { gate } from "../support/gate.ts";
import { scenario } from "../support/scenario.ts";
import { bearer, isHit, shop } from "./fixtures.ts";

const leased = (lease) => ({
  routes: [{ ...shop.routes[0], lease }, ...shop.routes.slice(1)],
  redisTimeout: "10s",
});

test("a hit under a lease asks Redis nothing", async () => {
  const t = await scenario({ config: leased("60s") });
  for (const isolate of t.isolates) await isolate.get("/products/7").then(t.settled);
  t.gateway.reset();
  for (const isolate of [...t.isolates, ...t.isolates])
    expect(isHit(await isolate.get("/products/7"))).toBe(true);
  await t.settled();
  expect(t.gateway.trips).toEqual([]);
});

test.each([
  ["a group", (b) => b.purge({ groups: "products" })],
  ["a URL", (b) => b.purge({ urls: "/products/7" })],
  ["a prefix", (b) => b.purge({ prefixes: "/products" })],
  ["everything", (b) => b.purge({ all: true })],
  ["a write", (b) => b.send("PUT", "/products/8")],
])("clearing %s waits the lease out", async (_, clear) => {
  let version = "v1";
  const t = await scenario({ config: leased("700ms"), origin: () => version });
  await t.a.get("/products/7");
  await t.a.get("/products/7");
  version = "v2";
  expect((await clear(t.b)).status).toBe(200);
  expect((await t.a.get("/products/7")).text).toBe("v2");
});

test("a purge that cannot touch a leased route does not wait", async () => {
  // Waiting would outlast the test.
  const t = await scenario({ config: leased("60s") });
  for (const target of [
    { namespace: "u1" },
    { namespace: "u1", groups: "products" },
    { urls: "/orders", prefixes: "/margins" },
  ]) {
    expect((await t.b.purge(target)).status).toBe(200);
  }
  expect((await t.b.send("POST", "/orders", { headers: bearer(t.jwt({ sub: "u1" })) })).status).toBe(200);
});

test("a lease runs from when its check was sent, not from the reply", async () => {
  const t = await scenario({ config: leased("700ms") });
  await t.a.get("/products/7");
  await t.advance(750);
  const slowReply = gate();
  t.gateway.intercept = ({ forward }) => {
    t.gateway.intercept = undefined;
    return forward({ hold: slowReply.wait });
  };
  const renewing = t.a.get("/products/7");
  await slowReply.reached;
  await t.b.purge({ groups: "products" });
  slowReply.open();
  expect((await renewing).text).toBe("response 1");
  expect((await t.a.get("/products/7")).text).toBe("response 2");
});

test("a fill that a purge overtook gets no lease", async () => {
  const stall = gate();
  const origin = async ({ n }) => (n === 1 ? stall.wait().then(() => "v1") : "v2");
  const t = await scenario({ config: leased("700ms"), origin });
  const stalled = t.a.get("/products/7");
  await stall.reached;
  await t.b.purge({ groups: "products" });
  stall.open();
  await stalled;
  expect((await t.a.get("/products/7")).text).toBe("v2");
});

test("a lease does not outlast the entry", async () => {
  const t = await scenario({ config: { routes: [{ ...shop.routes[0], ttl: "300ms", lease: "60s" }] } });
  await t.a.get("/products/7");
  await t.advance(350);
  expect((await t.a.get("/products/7")).text).toBe("response 2");
});
