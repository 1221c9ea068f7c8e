import { randomBytes } from "node:crypto";
import { describe, expect, test } from "vitest";
import { gate } from "../support/gate.ts";
import { scenario } from "../support/scenario.ts";
import { bearer, publicRoute, shop, warmed } from "./fixtures.ts";

const newSecret = () => `whsec_${randomBytes(32).toString("base64")}`;

test("each target clears what it names, on every isolate, and nothing else", async () => {
  const t = await scenario({ config: { routes: [...shop.routes, ...publicRoute().routes] } });
  const [u1, u2] = ["u1", "u2"].map((sub) => bearer(t.jwt({ sub })));
  const reads = {
    seven: ["/products/7"],
    sevenEn: ["/products/7?lang=en&a=1"],
    sevenEnElsewhere: ["/products/7?a=1&lang=en", { host: "other.test" }],
    eight: ["/products/8"],
    lookalike: ["/products-old"],
    orders1: ["/orders", u1],
    margins1: ["/margins", u1],
    orders2: ["/orders", u2],
  };
  const refetched = await warmed(t, reads);
  const sevens = ["seven", "sevenEn", "sevenEnElsewhere"];
  for (const [target, cleared] of [
    [{ namespace: "u1", groups: ["orders"] }, ["orders1"]],
    [{ groups: ["orders"] }, ["orders1", "orders2"]],
    [{ namespace: "u1" }, ["orders1", "margins1"]],
    [{ namespace: "u1", groups: ["products"] }, []],
    [{ groups: ["product:7"] }, sevens],
    [{ urls: ["/products/7?a=1&lang=en"] }, ["sevenEn", "sevenEnElsewhere"]],
    [{ urls: ["https://any.test/orders"] }, ["orders1", "orders2"]],
    [{ prefixes: ["/products"] }, [...sevens, "eight"]],
    [
      { groups: ["margins"], urls: ["/products/8"], prefixes: ["/orders/"] },
      ["eight", "orders1", "margins1", "orders2"],
    ],
    [{ all: true }, Object.keys(reads)],
  ]) {
    expect((await t.b.purge(target)).json).toEqual({ ok: true });
    expect(await refetched(), JSON.stringify(target)).toEqual(cleared);
  }
});

test("all leaves other key prefixes, and other keys, alone", async () => {
  const t = await scenario({ config: publicRoute({}, { keyPrefix: "app" }) });
  const other = await scenario({ config: publicRoute({}, { keyPrefix: "app:s" }), redis: t.redisUrl });
  await t.redis.set("app:mine", "kept");
  const [ours, theirs] = [await warmed(t, { a: ["/a"] }), await warmed(other, { a: ["/a"] })];
  await t.b.purge({ all: true });
  expect([await ours(), await theirs(), await t.redis.get("app:mine")]).toEqual([["a"], [], "kept"]);
});

test("a purged URL goes through its route's query rule", async () => {
  const t = await scenario({ config: publicRoute({ path: "/a", query: { ignore: "utm_*" } }) });
  const refetched = await warmed(t, { a: ["/a?page=2"] });
  for (const urls of ["/a?utm_source=mail&page=2", "/a/?page=2&utm_source=mail"]) {
    await t.b.purge({ urls });
    expect(await refetched()).toEqual(["a"]);
  }
});

describe("a fill in flight", () => {
  test.each(["a", "b"])(
    "does not hold up or outlive a purge, seen from isolate %s",
    async (name) => {
      const stall = gate();
      let version = "v1";
      const origin = async (req) => {
        const read = version;
        if (req.n === 1) await stall.wait();
        return read;
      };
      // A request that waited for the stalled fill would outlast the test.
      const t = await scenario({ config: { ...shop, collapseTimeout: "25s" }, origin, isolates: 3 });
      const stalled = t.a.get("/products/7");
      await stall.reached;
      version = "v2";
      await t.b.purge({ groups: ["products"] });
      // Another entry's fill brings the purged stamp back, with a new token.
      await t.c.get("/products/8");
      expect((await t[name].get("/products/7")).text).toBe("v2");
      stall.open();
      expect((await stalled).text).toBe("v1");
      await t.settled();
      for (const isolate of t.isolates) expect((await isolate.get("/products/7")).text).toBe("v2");
    },
    10_000,
  );

  test("a request never shares a check that was sent before it arrived", async () => {
    const t = await scenario({ config: shop });
    await warmed(t, { a: ["/products/7"] });
    const slowReply = gate();
    t.gateway.intercept = ({ forward }) => {
      t.gateway.intercept = undefined;
      return forward({ hold: slowReply.wait });
    };
    const early = t.a.get("/products/7");
    await slowReply.reached;
    await t.b.purge({ groups: ["products"] });
    expect((await t.a.get("/products/7")).text).toBe("response 2");
    slowReply.open();
    expect((await early).text).toBe("response 1");
  });
});

describe("the signature", () => {
  test("must be ours, recent and over this very body", async () => {
    const t = await scenario({ config: shop });
    const refetched = await warmed(t, { a: ["/products/7"] });
    const now = Date.now() / 1000;
    const headers = {
      "webhook-id": "1",
      "webhook-timestamp": `${Math.floor(now)}`,
      "webhook-signature": "v1,!!",
    };
    const refusals = [
      await t.a.purge({ all: true }, { secret: newSecret() }),
      await t.a.purge({ all: true }, { timestamp: now - 310 }),
      await t.a.purge({ all: true }, { timestamp: now + 310 }),
      await t.a.send("POST", "/_cache/purge", { body: '{"all":true}' }),
      await t.a.send("POST", "/_cache/purge", { body: '{"all":true}', headers }),
    ];
    for (const refusal of refusals) {
      expect(refusal.headers["content-type"]).toBe("application/problem+json");
      expect(refusal.json).toMatchObject({ status: 401, title: "Unauthorized" });
    }
    expect(await refetched()).toEqual([]);
    expect((await t.a.purge({ all: true }, { timestamp: now - 290 })).status).toBe(200);
  });

  test("may be by either secret during a rotation", async () => {
    const secrets = [newSecret(), newSecret()];
    const t = await scenario({ bindings: { PURGE_SECRET: secrets.join(" ") } });
    for (const secret of secrets) expect((await t.a.purge({ all: true }, { secret })).status).toBe(200);
  });

  test("never passes without PURGE_SECRET", async () => {
    const t = await scenario({ bindings: { PURGE_SECRET: undefined } });
    const refusal = await t.a.purge({ all: true });
    expect([refusal.status, refusal.json.detail]).toEqual([401, expect.stringContaining("PURGE_SECRET")]);
    expect((await t.a.get("/a")).text).toBe("response 1");
  });
});

test("an exact replay clears nothing, but the retry of a failed purge does", async () => {
  const t = await scenario({ config: shop });
  const refetched = await warmed(t, { a: ["/products/7"] });
  const delivery = { id: "msg_1", timestamp: new Date() };
  t.gateway.intercept = ({ commands, res, forward }) =>
    commands[0][0] === "DEL" ? res.destroy() : forward();
  const failed = await t.a.purge({ all: true }, delivery);
  expect([failed.status, failed.headers["retry-after"]]).toEqual([503, "1"]);
  t.gateway.intercept = undefined;

  expect((await t.a.purge({ all: true }, delivery)).json).toEqual({ ok: true });
  expect(await refetched()).toEqual(["a"]);
  expect((await t.b.purge({ all: true }, delivery)).json).toEqual({ ok: true, replayed: true });
  expect(await refetched()).toEqual([]);
  // A sender that reuses its id still gets its other purges carried out.
  await t.b.purge({ groups: "products" }, delivery);
  expect(await refetched()).toEqual(["a"]);
});

test("a list of targets is one DEL, within the limit of one purge, and soft only if all of it is", async () => {
  const t = await scenario({ config: { ...shop, redisTimeout: "10s" } });
  const [u1, u2, u3] = ["u1", "u2", "u3"].map((sub) => bearer(t.jwt({ sub })));
  const refetched = await warmed(t, {
    orders1: ["/orders", u1],
    margins1: ["/margins", u1],
    margins2: ["/margins", u2],
    orders3: ["/orders", u3],
    seven: ["/products/7"],
  });
  const namespaces = (length) => Array.from({ length }, (_, index) => ({ namespace: `other${index}` }));
  const list = [
    { namespace: "u1", groups: "orders" },
    { namespace: "u2" },
    { groups: ["product:7", "x"], soft: true },
  ];

  expect([(await t.b.purge([...list, ...namespaces(997)])).status, await refetched()]).toEqual([413, []]);
  t.gateway.reset();
  expect((await t.b.purge([...list, ...namespaces(996)])).json).toEqual({ ok: true });
  expect(t.gateway.trips.flatMap(({ commands }) => commands).filter(([name]) => name === "DEL")).toHaveLength(
    1,
  );
  expect(await refetched()).toEqual(["orders1", "margins2", "seven"]);

  await t.b.purge([
    { groups: "product:7", soft: true },
    { namespace: "u2", soft: true },
  ]);
  expect((await t.a.get("/products/7")).cacheStatus).toContain("detail=soft-purged");
});

test("a malformed purge is refused by its cause, and clears nothing", async () => {
  const t = await scenario({ config: shop });
  const refetched = await warmed(t, { a: ["/orders", bearer(t.jwt({ sub: "u1" }))] });
  for (const [body, cause] of [
    ["{", "not valid JSON"],
    ["[]", "expected a table"],
    ["null", "expected a table"],
    [{}, "empty"],
    [{ all: false }, "empty"],
    [{ soft: true }, "empty"],
    [{ namespace: "u1", groups: [] }, "empty"],
    [{ namespace: "u1", groups: null }, "purge.groups[0]"],
    [{ namespace: "", groups: ["orders"] }, "purge.namespace"],
    [{ namespace: "u1", group: ["orders"] }, "purge.group: unknown key"],
    [{ namespace: "u1", all: true }, "not both"],
    [{ all: "yes" }, "purge.all"],
    [{ urls: ["orders"] }, "purge.urls[0]"],
    [{ prefixes: ["/orders/*"] }, "purge.prefixes[0]"],
    [[{ namespace: "u1" }, { urls: ["orders"] }], "purge[1].urls[0]"],
    [[{ namespace: "u1" }, {}], "purge[1]: the target is empty"],
    [[[{ namespace: "u1" }]], "purge[0]: expected a table"],
  ]) {
    const { status, json } = await t.b.purge(body);
    expect([status, json.detail], JSON.stringify(body)).toEqual([400, expect.stringContaining(cause)]);
  }
  expect(await refetched()).toEqual([]);
});

test("nothing under /_cache/ reaches the origin, and health costs no Redis command", async () => {
  const t = await scenario();
  expect((await t.a.get("/_cache/health")).json).toEqual({ status: "ok" });
  expect((await t.a.get("/_cache/purge")).status).toBe(405);
  for (const path of [
    "/_cache",
    "/_cache/other",
    "//_cache/x",
    "/%5Fcache/x",
    "/a/../_cache/x",
    "/a/..%2F_cache/x",
  ]) {
    expect((await t.a.get(path)).status, path).toBe(404);
  }
  expect([t.origin.calls, t.gateway.trips]).toEqual([[], []]);
});
