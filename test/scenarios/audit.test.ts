import { describe, expect, test, vi } from "vitest";
import { gate } from "../support/gate.ts";
import { scenario } from "../support/scenario.ts";
import { bearer, isHit, publicRoute } from "./fixtures.ts";

const events = (t, name) =>
  t.a.logs.filter((line) => line.includes(`"event":"${name}"`)).map((line) => JSON.parse(line));

const until = (holds) => vi.waitUntil(holds, { timeout: 15_000 });

/** An origin whose answer the test changes without a purge. */
async function audited(audit, fields, more) {
  const api = { answer: () => "v1" };
  const config = publicRoute({ groups: "docs", ...fields }, { audit, redisTimeout: "10s" });
  const t = await scenario({ config, origin: (req, res) => api.answer(req, res), ...more });
  return { t, api };
}

describe("by sample", () => {
  /** Ends once an audit that starts now has made its finding, and so after those that started earlier. */
  async function canary(t, api) {
    api.answer = ({ n }) => `${n}`;
    await t.a.get("/canary");
    await t.a.get("/canary");
    await until(() => events(t, "audit").some(({ path }) => path === "/canary"));
    return events(t, "audit").map(({ path }) => path);
  }

  test.each([
    ["another body", () => "v2", 200],
    ["another status", () => ({ status: 404, body: "v2" }), 404],
  ])("%s that no purge explains is reported, and its entry dropped", async (_, answer, originStatus) => {
    const { t, api } = await audited({ sample: 1 }, { namespace: { claim: "sub" } });
    const u1 = bearer(t.jwt({ sub: "u1" }));
    await t.a.get("/a?q=1", u1);
    api.answer = answer;
    expect((await t.a.get("/a?q=1", { ...u1, range: "bytes=0-1" })).text).toBe("v1");
    await until(
      async () =>
        (await t.b.signed("/_cache/explain", { url: "/a?q=1", headers: u1 })).json.entry?.freshness ===
        "purged",
    );
    expect(events(t, "audit")).toEqual([
      {
        event: "audit",
        route: "/*",
        path: "/a",
        groups: ["docs"],
        ageSeconds: expect.any(Number),
        cachedStatus: 200,
        originStatus,
      },
    ]);
    const { url, headers } = t.origin.calls[1];
    expect([url, headers.authorization, headers.range]).toEqual(["/a?q=1", u1.authorization, undefined]);
    expect((await t.b.get("/a?q=1", u1)).text).toBe("v2");
  });

  test("the same body, a failure or a GraphQL error is no finding", async () => {
    const { t, api } = await audited({ sample: 1 }, { cacheBody: true });
    const query = (path) => t.a.send("POST", path, { body: '{"query":"{ a }"}' });
    const answers = {
      "/same": () => "v1",
      "/busy": () => ({ status: 429 }),
      "/error": () => ({ status: 503 }),
      "/cut": (_, res) => res.destroy(),
      "/graphql": () => '{"errors":[{}]}',
    };
    for (const path in answers) await query(path);
    api.answer = (req, res) => answers[req.url](req, res);
    for (const path in answers) await query(path);
    await until(() => t.origin.calls.length >= 10);
    expect(await canary(t, api)).toEqual(["/canary"]);
    for (const path in answers) expect(isHit(await query(path))).toBe(true);
  });

  test("hits do not wait for it, share one, and a purge explains its difference", async () => {
    const { t, api } = await audited({ sample: 1 });
    const slow = gate();
    await t.a.get("/a");
    api.answer = () => slow.wait().then(() => "v2");
    for (const _ of [1, 2, 3]) expect((await t.a.get("/a")).text).toBe("v1");
    await slow.reached;
    await t.b.purge({ groups: ["docs"] });
    slow.open();
    expect([t.origin.calls.length, await canary(t, api)]).toEqual([2, ["/canary"]]);
  });

  test("only its share of hits is fetched again", async () => {
    const { t } = await audited({ sample: 0.25 });
    for (let n = 0; n < 200; n++) await t.a.get(`/${n % 40}`);
    // 40 fills, and 40 audits on average with a deviation of 5.5.
    await until(() => t.origin.calls.length > 48);
    expect(t.origin.calls.length).toBeLessThan(120);
  });
});

describe("in shadow", () => {
  /** The body of a read, and what the cache would have done. */
  async function read(t, client, path, headers) {
    const before = events(t, "shadow").length;
    const { text } = await client.get(path, headers);
    await until(() => events(t, "shadow").length > before);
    return `${text} ${events(t, "shadow").at(-1).would}`;
  }

  test("counts the hits and the wrong answers of a cache that served", async () => {
    const { t, api } = await audited({ shadow: true });
    const twice = async () => [await read(t, t.a, "/a"), await read(t, t.b, "/a")];
    expect(await twice()).toEqual(["v1 miss", "v1 hit"]);
    expect(events(t, "shadow")[0].fwd).toBe("uri-miss");
    api.answer = () => "v2";
    expect([...(await twice()), await read(t, t.a, "/a")]).toEqual(Array(3).fill("v2 wrong"));
    expect(events(t, "audit"), "one for each isolate").toMatchObject(Array(2).fill({ groups: ["docs"] }));
    for (const change of [() => t.a.purge({ groups: ["docs"] }), () => t.a.send("PUT", "/b")]) {
      await change();
      expect(await twice()).toEqual(["v2 miss", "v2 hit"]);
    }
    api.answer = () => ({ headers: { "cache-control": "no-store" }, body: "live" });
    expect(await read(t, t.a, "/live")).toBe("live pass");
    expect(events(t, "shadow").at(-1).detail).toBe("no-store");
    expect(t.origin.calls).toHaveLength(11);
  });

  test("keeps namespaces apart, and passes without a credential or without Redis", async () => {
    const { t, api } = await audited({ shadow: true }, { namespace: { header: "x-key" } });
    api.answer = ({ headers }) => headers["x-key"] ?? "nobody";
    const as = (key) => read(t, t.a, "/me", key && { "x-key": key });
    expect([await as("a"), await as("b"), await as("a"), await as()]).toEqual([
      "a miss",
      "b miss",
      "a hit",
      "nobody pass",
    ]);
    t.gateway.intercept = ({ res }) => res.destroy();
    expect(await as("a")).toBe("a pass");
    expect(events(t, "shadow").flatMap(({ detail }) => detail ?? [])).toEqual([
      "no-credential",
      "redis-unavailable",
    ]);
  });

  test("the origin gets the client's request, and the client the origin's response", async () => {
    const { t, api } = await audited(
      { shadow: true },
      { query: { ignore: "utm" }, setCookie: "strip", cacheBody: true },
    );
    const given = {
      "cache-control": "max-age=5",
      "set-cookie": ["a=b"],
      expires: "0",
      "content-length": "2",
    };
    api.answer = () => ({ headers: given, body: "v1" });
    const sent = { ...bearer("token"), cookie: "c=d", "if-none-match": '"mine"', "accept-encoding": "gzip" };
    for (const [method, body] of [["GET"], ["GET"], ["HEAD"], ["POST", "q=1"], ["POST", "q=1"]]) {
      const { headers, text } = await t.a.send(method, "/a?utm=1", { headers: sent, body });
      expect(t.origin.calls.at(-1)).toMatchObject({
        method,
        url: "/a?utm=1",
        headers: sent,
        body: Buffer.from(body ?? ""),
      });
      expect(headers).toMatchObject({ ...given, "cache-status": "edgestash; fwd=bypass; detail=shadow" });
      expect([text, headers.etag, headers.age]).toEqual([
        method === "HEAD" ? "" : "v1",
        undefined,
        undefined,
      ]);
      await t.settled();
    }
    expect(t.origin.calls).toHaveLength(5);
  });

  test("a response streams to the client while it is being read", async () => {
    const { t, api } = await audited({ shadow: true });
    const rest = gate();
    api.answer = (_, res) => res.write("first") && rest.wait().then(() => void res.end("last"));
    const chunks = (await t.a.open("GET", "/a"))[Symbol.asyncIterator]();
    expect(String((await chunks.next()).value)).toBe("first");
    rest.open();
    expect(String((await chunks.next()).value)).toBe("last");
  });

  test("nothing that it recorded is served once it is off", async () => {
    const { t, api } = await audited({ shadow: true }, { etagOnly: true, writeThrough: true });
    api.answer = () => ({ headers: { etag: '"v"' }, body: "personal" });
    await t.a.send("PUT", "/b");
    expect([await read(t, t.a, "/a"), await read(t, t.a, "/a")]).toEqual(["personal miss", "personal hit"]);
    expect(JSON.stringify(t.gateway.trips)).not.toContain(btoa("personal").slice(0, 8));
    const { t: live } = await audited({}, { etagOnly: true }, { redis: t.redisUrl, isolates: 1 });
    for (const path of ["/a", "/b"])
      expect((await live.a.get(path, { "if-none-match": '"v"' })).text).toBe("v1");
  });
});
