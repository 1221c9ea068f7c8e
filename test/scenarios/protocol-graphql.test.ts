// What a GraphQL route caches, what it clears, and what it lets pass.
import { randomBytes } from "node:crypto";
import { describe, expect, test } from "vitest";
import { gate } from "../support/gate.ts";
import { byGet, get, KINDS, ofEachKind, pieces, post, protocolApp } from "./protocols.ts";
import { detail } from "./traffic.ts";

const operations = {
  job: { bypass: true },
  price: { ttl: "1m", groups: ["prices"] },
  "note*": { groups: ["notes"] },
  addNote: { clears: ["notes"] },
  setPrice: { clears: [], clearsEverywhere: ["prices"] },
  track: { clears: [] },
};
const { t, send, write, open, warm, warmAll, next } = protocolApp([
  ...ofEachKind("/graphql", { protocol: "graphql", operations }),
  { path: "/no-ttl", protocol: "graphql", namespace: "public", operations },
  { path: "/off", protocol: "graphql", bypass: true, clearsEverywhere: ["prices"] },
  { path: "/post-only", methods: ["POST"], protocol: "graphql", namespace: "public", ttl: "1h" },
  { path: "/get-only", methods: ["GET"], protocol: "graphql", namespace: "public", ttl: "1h" },
  { path: "/*", namespace: "public", ttl: "1h", groups: ["rest"] },
]);

const ME = { query: "{ me }" };
const RENAME = { query: "mutation { rename }" };

describe.each(KINDS)("on a route of the kind $kind", ({ kind, reached }) => {
  const path = `/${kind}/graphql`;
  const ask = (query) => post(path, { query });

  test("a query by POST, by GET or in a batch is fetched once, and a mutation clears them all", async () => {
    const forms = [post(path, ME), byGet(path, ME), post(path, [ME, { query: "{ notes }" }])];
    for (const request of forms) {
      const { text, calls } = await send(request);
      expect([calls, await send(request, "ann", t.b)]).toMatchObject([1, { text, calls: 0 }]);
    }
    const changed = await warm({ ...forms.map((request) => [request]) });
    await write(post(path, RENAME));
    expect(await changed()).toEqual(["0", "1", "2"]);
  });

  test("an entry is read by those for whom it is", async () => {
    const sharers = { user: [], claim: [], tenant: ["bob"] }[kind] ?? ["bob", "cy"];
    const { text } = await send(ask("{ whose }"));
    for (const who of ["bob", "cy"])
      expect((await send(ask("{ whose }"), who)).text === text).toBe(sharers.includes(who));
  });

  test("a mutation runs each time and clears, however it comes", async () => {
    const changed = await warmAll(post(path, ME));
    for (const request of [
      post(path, RENAME),
      post(path, RENAME),
      byGet(path, RENAME),
      byGet(path, RENAME),
      post(path, [ME, RENAME]),
      post(path, { query: "query A { me } mutation B { rename }", operationName: "B" }),
      post(path, RENAME.query, { "content-type": "application/graphql" }),
      post(`/${kind}/GraphQL/`, RENAME),
      byGet(`/${kind}//graphql`, RENAME),
      post(path, ME, { "x-http-method-override": "DELETE" }),
    ]) {
      const { calls } = await write(request);
      expect([request, calls, await changed()]).toEqual([request, 1, reached]);
    }
  });

  test("mutations together clear the widest of what each would", async () => {
    const changed = await warm({
      me: [ask("{ me }")],
      notes: [ask("{ notes }")],
      both: [ask("{ price noteCount }")],
      cysPrice: [ask("{ price }"), "cy"],
    });
    for (const [fields, cleared] of [
      ["track", []],
      ["track: addNote", ["notes", "both"]],
      ["track setPrice", ["both", "cysPrice"]],
      ["addNote setPrice", ["notes", "both", "cysPrice"]],
      ["setPrice rename", ["me", "notes", "both", "cysPrice"]],
    ]) {
      await write(ask(`mutation { ${fields} }`));
      expect([fields, await changed()]).toEqual([fields, cleared]);
    }
  });
});

const path = "/user/graphql";

test("variables, the operation's name and Accept are in the key", async () => {
  const query = "query A($id: ID) { a(id: $id) } query B { b } mutation C { c }";
  const requests = [
    post(path, { query, operationName: "A", variables: { id: 1 } }),
    post(path, { query, operationName: "A", variables: { id: 2 } }),
    post(path, { query, operationName: "B" }),
    post(path, { query, operationName: "B" }, { accept: "application/graphql-response+json" }),
    byGet(path, { query, operationName: "A", variables: { id: 1 } }),
    byGet(path, { query, operationName: "A", variables: { id: 2 } }),
  ];
  const answers = [];
  for (const request of [...requests, ...requests]) answers.push((await send(request)).text);
  expect([new Set(answers).size, answers.slice(6)]).toEqual([6, answers.slice(0, 6)]);
});

test("a query takes the shortest ttl of its fields", async () => {
  async function ttlOf(query) {
    await send(post(path, { query }));
    return Number(/ttl=(\d+)/.exec((await send(post(path, { query }))).cacheStatus)[1]);
  }
  expect(await ttlOf("{ lasting }")).toBeGreaterThan(60);
  expect(await ttlOf("{ lasting cost: price }")).toBeLessThanOrEqual(60);
});

test.each([
  ["operation", post("/public/graphql", { query: "{ me state: job }" })],
  ["operation", byGet("/public/graphql", { query: "{ me ...F } fragment F on Query { job }" })],
  ["operation", post("/public/graphql", [ME, { query: "{ job }" }])],
  ["mixed-ttl", post("/no-ttl", { query: "{ me price }" })],
  ["route", post("/off", ME)],
  ["ambiguous-path", byGet("/public/GraphQL", ME)],
  ["no-operation", get("/public/graphql")],
])("%s: the request passes with its cookie, and clears nothing (%#)", async (reason, request) => {
  const changed = await warm({ price: [post("/public/graphql", { query: "{ price }" })] });
  for (const _ of [1, 2]) {
    const response = await send(request);
    expect([detail(response), response.calls]).toEqual([reason, 1]);
    expect(response.text).toContain('"sid":"ann"');
  }
  expect(await changed()).toEqual([]);
});

test("a query on a public route goes without its cookie, and a mutation with it", async () => {
  expect((await send(post("/public/graphql", { query: "{ fresh }" }))).json.data.sid).toBeUndefined();
  expect((await send(post("/public/graphql", RENAME))).json.data.sid).toBe("ann");
});

test("a query with a cookie is not cached on a route without a namespace", async () => {
  const request = post("/none/graphql", { query: "{ mine }" }, { cookie: "sid=ann" });
  expect([(await send(request)).calls, (await send(request)).calls]).toEqual([1, 1]);
});

test("a mutation on a bypassed route still clears", async () => {
  const changed = await warm({ price: [post(path, { query: "{ price }" }), "cy"] });
  await write(post("/off", RENAME));
  expect(await changed()).toEqual(["price"]);
});

test("a mutation at a lookalike path also clears as the route that it matched", async () => {
  const changed = await warm({ rest: [get("/page")] });
  await write(post(path, RENAME));
  expect(await changed()).toEqual([]);
  await write(post("/user/GraphQL", RENAME));
  expect(await changed()).toEqual(["rest"]);
});

test("a mutation by GET is known for one where the route lists only POST", async () => {
  const changed = await warm({ me: [post("/post-only", ME)] });
  for (const _ of [1, 2]) {
    expect((await write(byGet("/post-only", RENAME))).calls).toBe(1);
    expect(await changed()).toEqual(["me"]);
  }
  expect(detail(await send(byGet("/post-only", ME)))).toBe("route");
});

test("a mutation by POST clears where the route lists only GET", async () => {
  const changed = await warm({ me: [byGet("/get-only", { query: "{ price }" })] });
  await write(post("/get-only", ME));
  expect(await changed()).toEqual([]);
  await write(post("/get-only", RENAME));
  expect(await changed()).toEqual(["me"]);
});

test.each([
  ["errors beside data", { body: '{"data":{"a":null},"errors":[{"message":"No."}]}' }],
  ["errors in one of a batch", { body: '[{"data":{}},{"errors":[{"message":"No."}]}]' }],
  ["no data", { body: '{"data":null}' }],
  ["no JSON", { body: "<h1>Back soon</h1>" }],
  ["a 404 with a lifetime", { status: 404, headers: { "cache-control": "max-age=60" }, body: '{"data":{}}' }],
])("an answer with %s is not stored", async (name, answer) => {
  for (const form of [post, byGet]) {
    const request = form(path, { ...ME, variables: { name } });
    next(answer);
    const failure = await send(request);
    expect([failure.text, detail(failure)]).toEqual([answer.body, "graphql-errors"]);
    const { text, calls } = await send(request);
    expect([calls, await send(request)]).toMatchObject([1, { text, calls: 0 }]);
  }
});

test("a mutation that ran and failed clears, and one that was refused does not", async () => {
  const changed = await warmAll(post(path, ME));
  const invalid = '{"errors":[{"extensions":{"code":"GRAPHQL_VALIDATION_FAILED"}}]}';
  for (const [answer, cleared] of [
    [{ body: invalid }, []],
    [{ status: 401, body: '{"errors":[{"message":"Sign in."}]}' }, []],
    [{ body: '{"data":null,"errors":[{"message":"Half done."}]}' }, ["ann", "bob"]],
    [{ status: 403, body: '{"data":{"a":1,"b":null},"errors":[{}]}' }, ["ann", "bob"]],
    [{ status: 503, body: '{"errors":[{"message":"Overloaded."}]}' }, ["ann", "bob"]],
  ]) {
    next(answer);
    await write(post(path, RENAME));
    expect([answer, await changed()]).toEqual([answer, cleared]);
  }
});

test.each([
  ["subscription", "subscription { ticks }", "text/event-stream"],
  ["incremental", "{ me ... @defer { notes } }", "multipart/mixed; boundary=-"],
  ["incremental", "{ notes @stream }", "multipart/mixed; boundary=-"],
])("%s: %s arrives part by part, and is not stored", async (reason, query, type) => {
  const changed = await warm({ me: [post(path, ME)] });
  const later = gate();
  next(async (_, res) => {
    res.writeHead(200, { "content-type": type }).write("first ");
    await later.wait();
    res.end("second");
  });
  const response = await open(post(path, { query }));
  const body = pieces(response);
  await body.until("first");
  later.open();
  expect([await body.rest(), response.headers["cache-status"]]).toEqual([
    "first second",
    expect.stringContaining(`detail=${reason}`),
  ]);
  for (const _ of [1, 2]) expect((await send(post(path, { query }))).calls).toBe(1);
  expect(await changed()).toEqual([]);
});

test("a preflight passes, and clears nothing", async () => {
  const changed = await warm({ me: [post("/public/graphql", ME)] });
  expect((await write({ method: "OPTIONS", path: "/public/graphql" })).calls).toBe(1);
  expect(await changed()).toEqual([]);
});

describe("what might be a write reaches the origin as it came, and clears as any mutation could", () => {
  const text = (query) => post(path, { query });
  const fields = (count) => text(`{${" a".repeat(count)}}`);
  const nested = (depth) => text(`${"{a".repeat(depth)}${"}".repeat(depth)}`);
  const fragments = (count) =>
    text(`{a}${Array.from({ length: count }, (_, n) => `fragment F${n} on Q{a}`).join("")}`);
  const batch = (size) => post(path, Array(size).fill(ME));
  const padded = (bytes) => post(path, JSON.stringify(ME).padEnd(bytes));
  const upload = { "content-type": "multipart/form-data; boundary=-" };

  test.each([
    ["an upload", "upload", { ...post(path, "", upload), body: randomBytes(300_000) }],
    ["a broken document", "invalid-document", text("{ me")],
    ["a repeated key", "ambiguous-request", post(path, '{"query":"mutation { a }","query":"{ me }"}')],
    ["a query in the URL too", "ambiguous-request", post(`${path}?query=mutation{a}`, ME)],
    ["another media type", "opaque-body", post(path, ME, { "content-type": "text/plain" })],
    ["20,001 tokens", "too-complex", fields(19_999), fields(19_998)],
    ["a depth of 129", "too-complex", nested(129), nested(128)],
    ["1,001 fragments", "too-complex", fragments(1001), fragments(1000)],
    ["a batch of 129", "too-complex", batch(129), batch(128)],
    ["a body over 128 KB", "request-too-large", padded(128 * 1024 + 1), padded(128 * 1024)],
  ])("%s", async (_, reason, request, atTheLimit = post(path, ME)) => {
    const changed = await warm({ own: [atTheLimit], cysPrice: [text("{ price }"), "cy"] });
    expect(await changed()).toEqual([]);
    expect(detail(await write(request))).toBe(reason);
    const received = t.origin.calls.findLast(({ method }) => method === "POST").body;
    expect(received.equals(Buffer.from(request.body))).toBe(true);
    expect(await changed()).toEqual(["own", "cysPrice"]);
  });
});

test("a fragment bomb of 2^500 paths is read to its last field", async () => {
  const chain = Array.from({ length: 500 }, (_, n) => `fragment F${n} on Q { ...F${n + 1} ...F${n + 1} }`);
  const query = `{ ...F0 } ${chain.join(" ")} fragment F500 on Q { job }`;
  expect(detail(await send(post(path, { query })))).toBe("operation");
});

test("a body without a length is cached like one with it", async () => {
  const payload = { query: "{ chunked }" };
  const { text } = await send(post(path, payload, { "transfer-encoding": "chunked" }));
  expect(await send(post(path, payload))).toMatchObject({ text, calls: 0 });
});
