import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, test, vi } from "vitest";
import { ConfigError, cached, clearGroups } from "../../src/index.ts";
import { isHit, warmed } from "../scenarios/fixtures.ts";
import { gate } from "../support/gate.ts";
import { appOn, as, HOSTS } from "./hosts.ts";

test("a wrong option is named when the middleware is made", () => {
  expect(() => cached({ ttl: "soon" })).toThrow(/cached\.ttl/);
  expect(() => clearGroups({ group: "orders" })).toThrow(ConfigError);
});

describe.each(HOSTS)("on %s", (host) => {
  const t = appOn(host);
  const [u1, u2] = [as("u1"), as("u2")];
  const replying = (headers, status) => () => ({
    status,
    headers: { "x-reply": JSON.stringify(headers) },
    body: `${t.calls()}`,
  });

  /** The body, once whatever it stores is in Redis. */
  async function read(client, path, headers) {
    const { text } = await client.get(path, headers);
    await t.settled();
    return text;
  }

  describe("cached", () => {
    test("keeps a response for each namespace, shared between isolates, with an ETag", async () => {
      expect([await read(t.a, "/orders", u1), await read(t.a, "/orders", u2)]).toEqual(["1", "2"]);
      const hit = await t.b.get("/orders", u1);
      expect([hit.text, isHit(hit), hit.headers["cache-control"]]).toEqual(["1", true, "private, no-cache"]);
      expect((await t.a.get("/orders", { ...u1, "if-none-match": hit.headers.etag })).status).toBe(304);
      expect((await t.a.get("/orders", { ...u2, "if-none-match": hit.headers.etag })).text).toBe("2");
      expect(t.calls()).toBe(2);
    });

    test("a HEAD fills the entry of the GET", async () => {
      expect((await t.a.send("HEAD", "/orders", { headers: u1 })).text).toBe("");
      expect([await read(t.a, "/orders", u1), t.calls()]).toEqual(["1", 1]);
    });

    test("without a namespace the handler runs uncached, and Redis is not asked", async () => {
      t.gateway.reset();
      expect([await read(t.a, "/orders"), await read(t.a, "/orders")]).toEqual(["1", "2"]);
      expect((await t.a.get("/orders")).cacheStatus).toContain("detail=no-namespace");
      expect(t.gateway.trips).toEqual([]);
    });

    test("an object as namespace, or a group that cannot be filled, is an error", async () => {
      expect(await read(t.a, "/orders", as("object"))).toMatch(/^failed: namespace: expected text/);
      expect(await read(t.a, "/misnamed", u1)).toMatch(/^failed: groups: .* "id"/);
      expect(t.calls()).toBe(0);
    });

    test("a public handler sees its host, and nothing that the key leaves out", async () => {
      const headers = { ...u1, cookie: "a=b", "x-forwarded-host": "elsewhere.test" };
      await read(t.a, "/products?page=1&utm_source=mail", headers);
      expect(await read(t.b, "/products?page=1", u2)).toBe("1");
      const [{ url, headers: sent }] = t.origin.calls;
      expect([url, JSON.parse(sent.seen)]).toEqual(["/products?page=1", { host: new URL(t.a.url).host }]);
    });

    test("headers of outer middleware reach their own request and no other", async () => {
      const outer = (name) => ({
        "x-before": JSON.stringify([
          ["x-request-id", name],
          ["set-cookie", `a=${name}`],
          ["set-cookie", `b=${name}`],
        ]),
        "x-after": JSON.stringify([["x-late", name]]),
      });
      for (const [index, client] of [t.a, t.a, t.a, t.b, t.b].entries()) {
        const name = `visitor-${index}`;
        const { text, headers } = await client.get("/products", outer(name));
        expect([text, headers["x-request-id"], headers["x-late"]]).toEqual(["1", name, name]);
        expect(headers["set-cookie"]).toEqual([`a=${name}`, `b=${name}`]);
        await t.settled();
      }
      expect(JSON.stringify([(await t.a.get("/products")).headers, t.gateway.trips])).not.toContain(
        "visitor",
      );
    });

    test("an earlier Vary and an earlier no-store still reach the client", async () => {
      t.answer = replying({ vary: "accept" });
      const before = [
        ["vary", "origin"],
        ["cache-control", "no-store"],
      ];
      const { headers } = await t.a.get("/products", { "x-before": JSON.stringify(before) });
      expect([headers.vary, headers["cache-control"]]).toEqual(["accept, origin", "no-cache, no-store"]);
    });

    test.each([
      ["a cookie", "/orders", { "set-cookie": "session=1" }, 200],
      ["no-store", "/orders", { "cache-control": "no-store" }, 200],
      ["private, in a shared namespace", "/team", { "cache-control": "private" }, 200],
      ["status 404", "/orders", {}, 404],
    ])("a response with %s is not stored", async (_, path, headers, status) => {
      t.answer = replying(headers, status);
      expect([await read(t.a, path, u1), await read(t.a, path, u1)]).toEqual(["1", "2"]);
    });

    test.each([500, 200])("a thrown error is not stored, when its handler answers %i", async (status) => {
      t.answer = () => (t.calls() === 1 ? "throw" : "fine");
      const failed = await t.a.get("/orders", { ...u1, "x-error-status": status });
      expect([failed.status, failed.text]).toEqual([status, "failed: the database is down"]);
      expect(await read(t.a, "/orders", u1)).toBe("fine");
    });

    test.each(["/silent", "/broken"])(
      "%s gives no whole response, and the app's error page answers",
      async (path) => {
        for (const _ of [1, 2]) {
          const { status, headers } = await t.a.get(path, { ...u1, "x-before": '[["x-request-id","7"]]' });
          expect([status, headers["x-request-id"]]).toEqual([500, "7"]);
        }
      },
    );

    test("staleIfError stands in for a handler that throws, until a purge", async () => {
      await read(t.a, "/rescued", u1);
      t.answer = () => "throw";
      expect([await read(t.b, "/rescued", u1), t.calls()]).toEqual(["1", 2]);
      await t.purge({ namespace: "u1" });
      expect((await t.b.get("/rescued", u1)).status).toBe(500);
    });

    test("in staleWhileRevalidate one request waits for the handler, and the others do not", async () => {
      await read(t.a, "/refreshed", u1);
      const slow = gate();
      t.answer = () => slow.wait().then(() => "new");
      const first = t.a.get("/refreshed", u1);
      await slow.reached;
      expect((await t.a.get("/refreshed", u1)).text).toBe("1");
      slow.open();
      expect([(await first).text, t.calls()]).toEqual(["new", 2]);
    });

    test("concurrent requests on two isolates run the handler once", async () => {
      t.answer = () => sleep(100, "slow");
      const all = await Promise.all(
        Array.from({ length: 20 }, (_, n) => (n % 2 ? t.a : t.b).get("/orders", u1)),
      );
      expect([new Set(all.map(({ text }) => text)), t.calls()]).toEqual([new Set(["slow"]), 1]);
    });

    test("the signed route purges it", async () => {
      const refetched = await warmed(t, {
        list: ["/orders", u1],
        five: ["/orders/5", u1],
        theirs: ["/orders", u2],
        tagged: ["/tagged?tag=new+", u1],
      });
      for (const [target, gone] of [
        [{ namespace: "u1", groups: ["orders"] }, ["list", "five"]],
        [{ groups: ["order:5", "new "] }, ["five", "tagged"]],
        [{ urls: ["/orders"] }, ["list", "theirs"]],
        [{ prefixes: ["/orders"] }, ["list", "five", "theirs"]],
        [{ namespace: "u2" }, ["theirs"]],
      ]) {
        await t.purge(target);
        expect(await refetched(), JSON.stringify(target)).toEqual(gone);
      }
    });

    test("a handler that stalls across a purge answers only its own request", async () => {
      const stall = gate();
      t.answer = () => (t.calls() === 1 ? stall.wait().then(() => "old") : "new");
      const early = t.a.get("/orders", u1);
      await stall.reached;
      await t.purge({ groups: ["orders"] });
      expect(await read(t.a, "/orders", u1)).toBe("new");
      stall.open();
      expect((await early).text).toBe("old");
      await t.settled();
      expect([await read(t.a, "/orders", u1), await read(t.b, "/orders", u1)]).toEqual(["new", "new"]);
    });
  });

  describe("clearGroups", () => {
    async function afterWrites() {
      const refetched = await warmed(t, {
        mine: ["/orders/5", u1],
        theirs: ["/orders/5", u2],
        products: ["/products"],
      });
      return async (path, headers, reply = () => "done") => {
        t.answer = ({ method }) => (method === "GET" ? `${t.calls()}` : reply());
        await t.b.send("POST", path, { headers });
        return refetched();
      };
    }

    test("clears in the writer's namespace, or everywhere without one", async () => {
      const clearedBy = await afterWrites();
      expect(await clearedBy("/orders", u1)).toEqual(["mine"]);
      expect(await clearedBy("/orders")).toEqual(["mine", "theirs"]);
      expect(await clearedBy("/restock", u1)).toEqual(["products"]);
      expect(await clearedBy("/restock", u1, replying({ "cache-group-invalidation": '"orders"' }))).toEqual([
        "mine",
        "products",
      ]);
    });

    test("clears after a 5xx or a thrown error, and not after a 4xx", async () => {
      const clearedBy = await afterWrites();
      expect(await clearedBy("/orders", u1, () => ({ status: 503 }))).toEqual(["mine"]);
      expect(await clearedBy("/orders", u1, () => "throw")).toEqual(["mine"]);
      expect(await clearedBy("/orders", u1, () => ({ status: 422 }))).toEqual([]);
    });

    test("without Redis the app answers, reports the failed clear, and clears once Redis is back", async () => {
      await read(t.a, "/orders", u1);
      t.gateway.intercept = ({ res }) => res.destroy();
      const written = await t.b.send("POST", "/orders", { headers: u1 });
      expect([written.text, written.cacheStatus]).toEqual([
        "2",
        "edgestash; fwd=method; detail=clear-failed",
      ]);
      expect((await t.a.get("/orders", u1)).text).toBe("3");
      t.gateway.intercept = undefined;
      await vi.waitFor(async () => {
        const response = await t.a.get("/orders", u1);
        expect([isHit(response), response.text === "1"]).toEqual([true, false]);
      }, 20_000);
    });
  });

  describe.each(["/routed", "/mounted"])("createApp at %s", (base) => {
    test("proxies without the mount, and keeps its own routes below it", async () => {
      expect([await read(t.a, `${base}/items/7?x=1`), await read(t.b, `${base}/items/7?x=1`)]).toEqual([
        "1",
        "1",
      ]);
      expect((await t.a.get(`${base}/_cache/health`)).json).toEqual({ status: "ok" });
      expect((await t.a.get(`${base}/_cache/other`)).status).toBe(404);
      const { json } = await t.a.signed(`${base}/_cache/explain`, { url: "/items/7?x=1" });
      expect(json).toMatchObject({ route: "/items/:id", would: "hit" });
      expect(t.origin.calls.map(({ url }) => url)).toEqual(["/items/7?x=1"]);
    });

    test("is cleared by a purge and by a write", async () => {
      const refetched = await warmed(t, { seven: [`${base}/items/7`], eight: [`${base}/items/8`] });
      await t.b.signed(`${base}/_cache/purge`, { urls: ["/items/7"] });
      expect(await refetched()).toEqual(["seven"]);
      await t.b.send("PUT", `${base}/items/8`, { body: "eight" });
      expect(String(t.origin.calls.at(-1).body)).toBe("eight");
      expect(await refetched()).toEqual(["eight"]);
    });
  });

  if (host !== "workerd") return;
  test("createCache loads once for two isolates, until a signed purge", async () => {
    t.answer = () => sleep(100, `${t.calls()}`);
    const all = await Promise.all([t.a, t.b, t.a, t.b].map((client) => client.get("/report")));
    expect(all.map(({ json }) => json)).toMatchObject(Array(4).fill({ text: "1", intact: true }));
    expect((await t.a.get("/report")).json.source).toBe("memory");
    await t.purge({ groups: ["reports"] });
    expect((await t.a.get("/report")).json).toEqual({ text: "2", source: "load", intact: true });
  });
});
