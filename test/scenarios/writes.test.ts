import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, test, vi } from "vitest";
import { gate } from "../support/gate.ts";
import { scenario } from "../support/scenario.ts";
import { bearer, isHit, publicRoute, shop, warmed } from "./fixtures.ts";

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
  for (const status of [400, 401, 404, 422])
    expect(await after("POST", "/orders", { ...u1, "x-status": status })).toEqual([]);
  for (const status of [409, 412])
    expect(await after("POST", "/orders", { ...u1, "x-status": status })).toEqual(["orders1"]);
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

  test.each([504, 524])("clears again after a gateway's %i", { timeout: 60_000 }, async (status) => {
    let version = "v1";
    const t = await scenario({
      config: publicRoute(),
      origin: ({ method }) => (method === "GET" ? version : { status }),
    });
    expect((await t.a.send("PUT", "/a", { body: "x" })).status).toBe(504);
    expect((await t.b.get("/a")).text).toBe("v1");
    version = "v2";
    await expect.poll(async () => (await t.b.get("/a")).text, { timeout: 25_000 }).toBe("v2");
  });
});

test("a write that a catch-all takes still clears the route that it looks like", async () => {
  const routes = [shop.routes[0], { path: "/*", bypass: true }];
  const t = await scenario({ config: { routes } });
  const refetched = await warmed(t, { eight: ["/products/8"] });
  await t.b.send("PUT", "/Products/7/");
  expect(await refetched()).toEqual(["eight"]);
});

describe.each([
  ["in chunks", {}],
  ["with a length", { "content-length": 13 }],
])("a write that answers %s, and commits just before its end", (_, headers) => {
  async function streamedWrite(top) {
    const commit = gate();
    let version = "v1";
    async function origin({ method }, res) {
      if (method === "GET") return version;
      if (top) await sleep(400);
      res.writeHead(200, headers).write("started, ");
      await commit.wait();
      version = "v2";
      res.end("done");
    }
    const t = await scenario({ config: publicRoute({}, top), origin });
    const writing = await t.a.open("POST", "/a");
    /** Every earlier clear has run when this read stores the old state. Only then does the origin commit. */
    async function readThenCommit() {
      await commit.reached;
      await sleep(300);
      await t.b.get("/a");
      await t.settled();
      const cached = await t.b.get("/a");
      expect([cached.text, isHit(cached)]).toEqual(["v1", true]);
      commit.open();
    }
    const seesCommit = () => vi.waitFor(async () => expect((await t.b.get("/a")).text).toBe("v2"), 5000);
    return { t, writing, readThenCommit, seesCommit };
  }

  test("clears again before its client sees that end", async () => {
    const { t, writing, readThenCommit } = await streamedWrite();
    await readThenCommit();
    t.gateway.delayMs = 100;
    expect((await writing.toArray()).join("")).toBe("started, done");
    t.gateway.delayMs = 0;
    expect((await t.b.get("/a")).text).toBe("v2");
  });

  test("tries that clear once more, before its client sees the end", async () => {
    const { t, writing, readThenCommit } = await streamedWrite();
    await readThenCommit();
    t.gateway.intercept = ({ res }) => {
      Object.assign(t.gateway, { intercept: undefined, delayMs: 100 });
      res.writeHead(502).end();
    };
    expect((await writing.toArray()).join("")).toBe("started, done");
    t.gateway.delayMs = 0;
    expect((await t.b.get("/a")).text).toBe("v2");
  });

  test("clears at that end though its client has left", async () => {
    const { writing, readThenCommit, seesCommit } = await streamedWrite();
    writing.destroy();
    await readThenCommit();
    await seesCommit();
  });

  test("clears at that end though its head came after the timeout", async () => {
    const { writing, readThenCommit, seesCommit } = await streamedWrite({ originTimeout: "200ms" });
    expect(writing.statusCode).toBe(504);
    await readThenCommit();
    await seesCommit();
  });
});

test("a streamed write that never ends is given up some time after its client has left, and clears then", async () => {
  let closed = false;
  function origin({ method, n }, res) {
    if (method === "GET") return `${n}`;
    const beat = setInterval(() => res.write("."), 20);
    res.once("close", () => {
      clearInterval(beat);
      closed = true;
    });
  }
  const config = publicRoute({ ttl: "100d" }, { redisTimeout: "30s", originTimeout: "1h" });
  const t = await scenario({ config, origin, entry: "test/fixtures/hasty-worker.ts" });
  (await t.a.open("POST", "/a")).destroy();
  await sleep(300);
  const meanwhile = await t.b.get("/a");
  await vi.waitFor(() => expect(closed).toBe(true), 10_000);
  await vi.waitFor(async () => expect((await t.b.get("/a")).text).not.toBe(meanwhile.text), 5000);
});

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

test.each(["/Orders/7", "/ORDERS//7/", "/%6Frders/7"])(
  "a write to %s clears /orders/7, which has no groups",
  async (path) => {
    const t = await scenario({ config: publicRoute({ path: "/orders/:id" }) });
    const refetched = await warmed(t, { seven: ["/orders/7"], eight: ["/orders/8"] });
    await t.b.send("PUT", path);
    expect(await refetched()).toEqual(["seven"]);
  },
);

test.each(["PUT", "GET"])(
  "after a change that we never saw, one %s with If-Match fails, and the next passes",
  async (method) => {
    let etag = '"1"';
    const origin = ({ headers }) =>
      (headers["if-match"] ?? etag) === etag ? { headers: { etag } } : { status: 412 };
    const t = await scenario({ config: shop, origin });
    const ann = bearer(t.jwt({ sub: "ann" }));
    async function attempt() {
      const read = await t.a.get("/orders/1", ann);
      await t.settled();
      return (await t.b.send(method, "/orders/1", { headers: { ...ann, "if-match": read.headers.etag } }))
        .status;
    }
    await t.a.get("/orders/1", ann);
    etag = '"2"';
    expect([await attempt(), await attempt()]).toEqual([412, 200]);
  },
);
