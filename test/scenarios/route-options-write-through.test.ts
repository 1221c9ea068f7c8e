import { describe, expect, test } from "vitest";
import { gate } from "../support/gate.ts";
import { scenario } from "../support/scenario.ts";
import { bearer, isHit } from "./fixtures.ts";

/** An API of documents. A write answers with its body and the headers that it asks for, after its gate if any. */
async function documents(fields = {}, readHeaders = {}) {
  const gates = {};
  const stored = {};
  const t = await scenario({
    config: {
      redisTimeout: "10s",
      routes: [{ path: "/*", namespace: "public", groups: "docs", ttl: "1h", writeThrough: true, ...fields }],
    },
    async origin({ method, url, headers, body }) {
      const [path] = url.split("?");
      if (method === "GET") return { headers: readHeaders, body: stored[path] ?? "initial" };
      stored[path] = String(body);
      await gates[body]?.wait();
      return {
        status: Number(headers["x-status"] ?? 200),
        headers: JSON.parse(headers["x-reply"] ?? "{}"),
        body,
      };
    },
  });
  const put = (client, path, body, headers) => client.send("PUT", path, { body, headers });
  /** The body, marked if it came from the cache. */
  async function read(client, path, headers) {
    const response = await client.get(path, headers);
    await t.settled();
    return isHit(response) ? `cached ${response.text}` : response.text;
  }
  return { t, gates, stored, put, read };
}

const reply = (headers) => ({ "x-reply": JSON.stringify(headers) });

test("the answer to a PUT or PATCH serves the next GET everywhere, and the rest of its group is cleared", async () => {
  const { t, read } = await documents();
  for (const method of ["PUT", "PATCH"]) {
    await read(t.b, "/a");
    await read(t.b, "/list");
    const written = await t.a.send(method, "/a", { body: method });
    expect([written.text, written.cacheStatus]).toEqual([method, "edgestash; fwd=method; stored"]);
    expect([await read(t.a, "/a"), await read(t.b, "/a")]).toEqual(Array(2).fill(`cached ${method}`));
    expect((await t.b.get("/a", { "if-none-match": written.headers.etag })).status).toBe(304);
    expect(await read(t.b, "/list")).toBe("initial");
  }
  await t.a.purge({ groups: ["docs"] });
  expect(await read(t.a, "/a")).toBe("PATCH");
});

test("any other answer only clears", async () => {
  const { t, read } = await documents({ query: { ignore: "fields" } });
  const cases = [
    ["POST", "/a", "posted"],
    ["PUT", "/a", "created", { "x-status": 201 }],
    ["PUT", "/a", "failed", { "x-status": 500 }],
    ["PUT", "/a", ""],
    ["PUT", "/a?fields=id", "partial"],
    ["PUT", "/a", "deleted", { "x-http-method-override": "DELETE" }],
    ["PUT", "/a", "cookie", reply({ "set-cookie": "a=b" })],
    ["PUT", "/a", "secret", reply({ "cache-control": "no-store" })],
  ];
  await read(t.a, "/a");
  for (const [method, path, body, headers] of cases) {
    expect((await t.a.send(method, path, { body, headers })).text).toBe(body);
    expect(await read(t.a, "/a")).toBe(body);
  }
});

describe.each([
  ["one isolate", "a"],
  ["two isolates", "b"],
])("two overlapping writes on %s", (_, other) => {
  test.each([
    ["first", "second"],
    ["second", "first"],
  ])("leave neither cached when the %s answers before the %s", async (...order) => {
    const { t, gates, put, read } = await documents();
    const writes = {};
    for (const [body, client] of Object.entries({ first: t.a, second: t[other] })) {
      gates[body] = gate();
      writes[body] = put(client, "/a", body);
      await gates[body].reached;
    }
    for (const body of order) {
      gates[body].open();
      expect((await writes[body]).text).toBe(body);
    }
    expect((await writes[order[1]]).cacheStatus).toContain("detail=overlapped");
    expect([await read(t.a, "/a"), await read(t.b, "/a")]).toEqual(["second", "cached second"]);
  });
});

test("a write whose entry reaches Redis after a later write's is never served", async () => {
  const { t, put, read } = await documents();
  const late = gate();
  t.gateway.intercept = async ({ commands, forward }) => {
    if (String(commands).includes(btoa("first"))) await late.wait();
    return forward();
  };
  const first = put(t.a, "/a", "first");
  await late.reached;
  await put(t.b, "/a", "second");
  late.open();
  await first;
  for (const client of [t.a, t.b]) expect(await read(client, "/a")).toMatch(/second$/);
});

test.each([
  ["a DELETE", (t) => t.b.send("DELETE", "/a", { body: "changed" })],
  ["a purge of the URL", (t) => t.b.purge({ urls: ["/a"] })],
  ["a purge of everything", (t) => t.b.purge({ all: true })],
  ["a purge of a group that its answer names", (t) => t.b.purge({ groups: ["named"] })],
])("%s during the write is not undone by it", async (_, interfere) => {
  const { t, gates, stored, put, read } = await documents();
  gates.slow = gate();
  const writing = put(t.a, "/a", "slow", reply({ "cache-groups": '"named"' }));
  await gates.slow.reached;
  stored["/a"] = "changed";
  await interfere(t);
  gates.slow.open();
  await writing;
  expect(await read(t.a, "/a")).toBe("changed");
});

test("on a public route, the answer to a credential is stored only if the origin calls it public", async () => {
  const { t, put, read } = await documents();
  for (const headers of [bearer("admin"), { cookie: "session=1" }]) {
    await put(t.a, "/a", "personal", headers);
    expect(await read(t.a, "/a")).toBe("personal");
  }
  await put(t.a, "/a", "open", { ...bearer("admin"), ...reply({ "cache-control": "public, max-age=60" }) });
  expect(await read(t.b, "/a")).toBe("cached open");
});

test("in a namespace, the answer is the writer's alone", async () => {
  const { t, put, read } = await documents({ namespace: { claim: "sub" } });
  const [u1, narrower, u2] = [{ sub: "u1" }, { sub: "u1", scope: "read" }, { sub: "u2" }].map((claims) =>
    bearer(t.jwt(claims)),
  );
  await put(t.a, "/me", "mine", u1);
  expect(await read(t.b, "/me", u1)).toBe("cached mine");
  for (const headers of [narrower, u2, {}]) expect(await read(t.a, "/me", headers)).toBe("mine");
  expect((await put(t.a, "/me", "unknown", bearer("forged"))).cacheStatus).not.toContain("stored");
});

test.each([
  [{ "cache-groups": '"named"' }, { groups: ["named"] }],
  [{ "cache-namespace": "named" }, { namespace: "named" }],
  [{ vary: "accept-language" }, { urls: ["/a"] }],
])("where reads carry %j, a write's answer is stored only if it does too", async (labels, target) => {
  const { t, put, read } = await documents({ namespace: { header: "x-key" } }, labels);
  const key = { "x-key": "k" };
  await read(t.b, "/a", key);
  expect((await put(t.a, "/a", "bare", key)).cacheStatus).toContain("detail=unlike-read");
  expect(await read(t.b, "/a", key)).toBe("bare");
  const written = await put(t.a, "/a", "labelled", { ...key, ...reply(labels) });
  expect([await read(t.b, "/a", key), written.headers["cache-namespace"]]).toEqual([
    "cached labelled",
    undefined,
  ]);
  await t.a.purge(target);
  expect(await read(t.b, "/a", key)).toBe("labelled");
});

test("when Redis refuses to store, the write still clears", async () => {
  const { t, put, read } = await documents();
  await read(t.b, "/a");
  t.gateway.intercept = ({ commands, res, forward }) =>
    commands.some(([name]) => name === "SET") ? res.writeHead(400).end('{"error":"OOM full"}') : forward();
  const written = await put(t.a, "/a", "new");
  expect([written.text, written.cacheStatus]).toEqual([
    "new",
    "edgestash; fwd=method; detail=redis-unavailable",
  ]);
  t.gateway.intercept = undefined;
  expect(await read(t.b, "/a")).toBe("new");
});

test.each(["before", "during"])("when Redis fails %s the write, it is answered and says so", async (when) => {
  const { t, gates, put, read } = await documents();
  const fail = ({ res }) => res.destroy();
  await read(t.a, "/a");
  gates.new = gate();
  if (when === "before") t.gateway.intercept = fail;
  const writing = put(t.a, "/a", "new");
  await gates.new.reached;
  t.gateway.intercept = fail;
  gates.new.open();
  expect(await writing).toMatchObject({
    status: 200,
    text: "new",
    cacheStatus: expect.stringContaining("clear-failed"),
  });
  t.gateway.intercept = undefined;
  expect(await read(t.a, "/a")).toBe("new");
});

describe("where reads name two groups and the write one, a purge of the other clears the URL", () => {
  test.each(["after a read", "before any read", "after another such write"])("%s", async (when) => {
    const { t, stored, put, read } = await documents({}, { "surrogate-key": "p7 brand3" });
    const write = () => put(t.a, "/a", "written", reply({ "surrogate-key": "p7" }));
    if (when === "after a read") await read(t.b, "/a");
    if (when === "after another such write") await write();
    await write();
    stored["/a"] = "rebranded";
    await t.b.purge({ groups: ["brand3"] });
    expect([await read(t.a, "/a"), await read(t.b, "/a")]).toEqual(["rebranded", "cached rebranded"]);
  });
});

test("before any read has shown its Vary, a write's answer serves only the headers that got it", async () => {
  const { t, put, read } = await documents({}, { vary: "x-tenant" });
  await put(t.a, "/a", "written");
  expect(await read(t.b, "/a")).toBe("cached written");
  expect(await read(t.b, "/a", { "x-tenant": "south" })).toBe("written");
});

test.each([
  ["Authorization", bearer("admin")],
  ["Cookie", { cookie: "session=admin" }],
])("a public answer that varies by %s is not stored for readers who send none", async (vary, headers) => {
  const labels = { "cache-control": "public, max-age=60", vary };
  const { t, stored, put, read } = await documents({}, labels);
  await read(t.b, "/a");
  const written = await put(t.a, "/a", "the writer's view", { ...headers, ...reply(labels) });
  stored["/a"] = "the public view";
  expect([written.cacheStatus, await read(t.b, "/a")]).toEqual([
    "edgestash; fwd=method; detail=unlike-read",
    "the public view",
  ]);
});

test("a page's write to its own origin serves its next read, which sends no Origin", async () => {
  const { t, put, read } = await documents();
  await read(t.a, "/a");
  await put(t.a, "/a", "written", { origin: t.a.url });
  expect(await read(t.b, "/a")).toBe("cached written");
});
