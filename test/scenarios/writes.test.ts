import { describe, expect, test, vi } from "vitest";
import { gate } from "../support/gate.ts";
import { scenario } from "../support/scenario.ts";
import { bearer, publicRoute, shop, warmed } from "./fixtures.ts";

/** A write answers with the status and headers that it asks for. */
const obliging = ({ method, headers, n }) =>
  method === "GET"
    ? `${n}`
    : { status: Number(headers["x-status"] ?? 200), headers: JSON.parse(headers["x-reply"] ?? "{}") };

async function shopWith(orderFields = {}) {
  const [products, orders, margins] = shop.routes;
  const t = await scenario({
    config: { routes: [products, { ...orders, ...orderFields }, margins] },
    origin: obliging,
  });
  const [u1, u2] = ["u1", "u2"].map((sub) => bearer(t.jwt({ sub })));
  const refetched = await warmed(t, {
    seven: ["/products/7"],
    eight: ["/products/8"],
    orders1: ["/orders", u1],
    order1: ["/orders/5", u1],
    margins1: ["/margins", u1],
    orders2: ["/orders", u2],
  });
  const after = async (method, path, headers) => {
    await t.b.send(method, path, { headers });
    return refetched();
  };
  return { u1, after };
}

test("a write clears its route's groups in the writer's namespace, unless it is refused", async () => {
  const { u1, after } = await shopWith();
  for (const status of [200, 303, 500, 503]) {
    expect(await after("POST", "/orders", { ...u1, "x-status": status }), `${status}`).toEqual([
      "orders1",
      "order1",
    ]);
  }
  for (const status of [400, 401, 409])
    expect(await after("POST", "/orders", { ...u1, "x-status": status })).toEqual([]);
  expect(await after("OPTIONS", "/orders", u1)).toEqual([]);
  expect(await after("DELETE", "/products/7")).toEqual(["seven", "eight"]);
  expect(await after("DELETE", "/products//7/")).toEqual(["seven", "eight"]);
});

test("a write that the origin accepts from someone unknown clears every namespace", async () => {
  const { after } = await shopWith();
  expect(await after("POST", "/orders")).toEqual(["orders1", "order1", "orders2"]);
});

test("clears replaces the groups, clearsEverywhere adds to them, and the URL itself always goes", async () => {
  const { u1, after } = await shopWith({ clears: ["margins"], clearsEverywhere: ["product:7"] });
  expect(await after("POST", "/orders", u1)).toEqual(["seven", "orders1", "margins1"]);
});

test("the response can name more groups and URLs", async () => {
  const { u1, after } = await shopWith({ clears: [] });
  const reply = (headers) => after("POST", "/orders/new", { ...u1, "x-reply": JSON.stringify(headers) });
  expect(await reply({ "cache-group-invalidation": '"margins"' })).toEqual(["margins1"]);
  expect(await reply({ location: "5", "content-location": "/products/8" })).toEqual(["eight", "order1"]);
  expect(await reply({ location: "https://elsewhere.test/products/8" })).toEqual([]);
});

test("an opaque credential's write clears the namespace that the origin names, or all such if it names none", async () => {
  const t = await scenario({
    config: { routes: [{ path: "/*", namespace: { header: "x-key" }, groups: "data", ttl: 60 }] },
    origin: ({ headers, n }) =>
      headers["x-fail"]
        ? { status: 500 }
        : { headers: { "cache-namespace": headers["x-key"][0] }, body: `${n}` },
  });
  const reads = Object.fromEntries(["a1", "a2", "b1"].map((key) => [key, ["/list", { "x-key": key }]]));
  const refetched = await warmed(t, reads);
  const written = await t.b.send("POST", "/item", { headers: { "x-key": "a1" } });
  expect([await refetched(), written.headers["cache-namespace"]]).toEqual([["a1", "a2"], undefined]);
  await t.b.send("POST", "/item", { headers: { "x-key": "a1", "x-fail": "1" } });
  expect(await refetched()).toEqual(["a1", "a2", "b1"]);
});

describe("a write that the origin commits late", () => {
  async function slowWrite(top) {
    const commit = gate();
    let version = "v1";
    const origin = async ({ method }) => {
      if (method !== "GET") version = await commit.wait().then(() => "v2");
      return version;
    };
    const t = await scenario({ config: publicRoute({}, top), origin });
    const seesCommit = async () => {
      expect((await t.b.get("/a")).text).toBe("v1");
      commit.open();
      await vi.waitFor(async () => expect((await t.b.get("/a")).text).toBe("v2"), 5000);
    };
    return { t, commit, seesCommit };
  }

  test("clears though its client has left", async () => {
    const { t, commit, seesCommit } = await slowWrite();
    const leaving = new AbortController();
    const writing = t.a.send("PUT", "/a", { body: "x", signal: leaving.signal });
    await commit.reached;
    leaving.abort();
    await expect(writing).rejects.toThrow();
    await seesCommit();
  });

  test("clears at its timeout, and again when the origin has finished", async () => {
    const { t, seesCommit } = await slowWrite({ originTimeout: "500ms" });
    await t.b.get("/a");
    expect((await t.a.send("PUT", "/a", { body: "x" })).status).toBe(504);
    expect((await t.b.get("/a")).cacheStatus).toContain("fwd=uri-miss");
    await seesCommit();
  });
});

test("a write that a catch-all takes still clears the route that it looks like", async () => {
  const routes = [shop.routes[0], { path: "/*", bypass: true }];
  const t = await scenario({ config: { routes } });
  const refetched = await warmed(t, { eight: ["/products/8"] });
  await t.b.send("PUT", "/Products/7/");
  expect(await refetched()).toEqual(["eight"]);
});

test.each(["reads to the end", "leaves"])(
  "a streamed write clears again when its client %s",
  async (ending) => {
    const commit = gate();
    let version = "v1";
    async function origin({ method }, res) {
      if (method === "GET") return version;
      res.write("started, ");
      await commit.wait();
      version = "v2";
      if (ending === "leaves") res.write("more".repeat(100_000));
      else res.end("done");
    }
    const t = await scenario({ config: publicRoute(), origin });
    const writing = await t.a.open("POST", "/a");
    expect((await t.b.get("/a")).text).toBe("v1");
    if (ending === "leaves") writing.destroy();
    commit.open();
    if (ending === "leaves")
      await vi.waitFor(async () => expect((await t.b.get("/a")).text).toBe("v2"), 10_000);
    else
      expect([(await writing.toArray()).join(""), (await t.b.get("/a")).text]).toEqual([
        "started, done",
        "v2",
      ]);
  },
);

test("a write's late answer clears the groups that it names", async () => {
  const late = gate();
  const named = { headers: { "cache-group-invalidation": '"products"' } };
  const origin = ({ method, n }) => (method === "GET" ? `${n}` : late.wait().then(() => named));
  const t = await scenario({ config: { ...shop, originTimeout: "500ms" }, origin });
  await t.b.get("/products/7");
  expect((await t.a.send("POST", "/import")).status).toBe(504);
  late.open();
  await vi.waitFor(async () => expect((await t.b.get("/products/7")).text).toBe("3"), 10_000);
});

test("a streamed write that writeThrough cannot store clears again at its end", async () => {
  const commit = gate();
  let version = "v1";
  async function origin({ method }, res) {
    if (method === "GET") return version;
    res.writeHead(200, { "content-type": "text/event-stream" }).write("started, ");
    await commit.wait();
    version = "v2";
    res.end("done");
  }
  const t = await scenario({ config: publicRoute({ writeThrough: true }), origin });
  const writing = await t.a.open("PUT", "/a");
  expect(writing.headers["cache-status"]).toBe("edgestash; fwd=method; detail=stream");
  expect((await t.b.get("/a")).text).toBe("v1");
  commit.open();
  expect([(await writing.toArray()).join(""), (await t.b.get("/a")).text]).toEqual(["started, done", "v2"]);
});
