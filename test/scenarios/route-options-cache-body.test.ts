import { Readable } from "node:stream";
import { gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { scenario } from "../support/scenario.ts";
import { bearer, publicRoute } from "./fixtures.ts";

const JSON_TYPE = { "content-type": "application/json" };
const FORM_TYPE = { "content-type": "application/x-www-form-urlencoded" };
const GRAPHQL_TYPE = { "content-type": "application/graphql" };

async function searchApi(fields, origin = ({ n }) => `${n}`) {
  const config = publicRoute({ cacheBody: true, groups: "results", ...fields }, { redisTimeout: "10s" });
  const t = await scenario({ config, origin });
  async function post(given, headers = JSON_TYPE, path = "/q", client = t.a) {
    const body = given.constructor === Object || Array.isArray(given) ? JSON.stringify(given) : given;
    const { text } = await client.send("POST", path, { headers, body });
    await t.settled();
    return text;
  }
  return { t, post };
}

test("a search is keyed by its body, type and URL, clears nothing, and can be purged", async () => {
  const { t, post } = await searchApi();
  await t.a.get("/q");
  const all = async (client) => [
    await post({ q: "shoes" }, JSON_TYPE, "/q", client),
    await post({ q: "socks" }, JSON_TYPE, "/q", client),
    await post({ q: "shoes" }, { "content-type": "text/plain" }, "/q", client),
    await post({ q: "shoes" }, JSON_TYPE, "/q?page=2", client),
    await post("", {}, "/q", client),
    (await client.get("/q")).text,
  ];
  for (const client of [t.a, t.b]) expect(await all(client)).toEqual(["2", "3", "4", "5", "6", "1"]);
  expect([t.origin.calls[1].method, String(t.origin.calls[1].body)]).toEqual(["POST", '{"q":"shoes"}']);
  await t.b.purge({ urls: ["/q"] });
  expect(await all(t.a)).toEqual(["7", "8", "9", "5", "10", "11"]);
});

test("a GraphQL query is cached in every form, whatever words it holds", async () => {
  const { post } = await searchApi();
  for (const request of [
    [{ query: "{ me { id } }" }],
    [{ query: "query Q($id: ID) { user(id: $id) { id } }", operationName: "Q", variables: { id: 1 } }],
    [{ query: '# mutation\nquery mutation { mutation(note: "} mutation {") }' }],
    [[{ query: "{ a }" }, { query: "{ b }" }]],
    ["{ me { id } }", GRAPHQL_TYPE],
    ["query=%7Bme%7D", FORM_TYPE],
  ]) {
    expect(await post(...request), JSON.stringify(request)).toBe(await post(...request));
  }
});

test("a mutation in any form reaches the origin each time, and clears the route's groups", async () => {
  const { post } = await searchApi();
  for (const request of [
    [{ query: "mutation { pay }" }],
    [{ query: '\ufeff # note\r,mutation Pay($a: In = {b: "{"}) @log { pay }' }],
    [{ query: "fragment F on T { id } mutation { pay { ...F } }" }],
    [{ query: "query A { a } mutation B { pay }", operationName: "B" }],
    [[{ query: "{ a }" }, { query: "mutation { pay }" }]],
    ['{"query":"\\u006dutation { pay }"}'],
    [{ query: "mutation { pay }" }, { "content-type": "text/plain" }],
    ["mutation { pay }", GRAPHQL_TYPE],
    ["query=mutation+%7Bpay%7D", FORM_TYPE],
    [{}, JSON_TYPE, "/q?query=mutation%7Bpay%7D"],
    [{ id: 7 }, { ...JSON_TYPE, "x-http-method-override": "DELETE" }],
  ]) {
    const before = await post({ query: "{ balance }" }, JSON_TYPE, "/other");
    expect(await post(...request), JSON.stringify(request)).not.toBe(await post(...request));
    expect(await post({ query: "{ balance }" }, JSON_TYPE, "/other"), JSON.stringify(request)).not.toBe(
      before,
    );
  }
});

test("a body that might be a mutation reaches the origin each time, byte for byte", async () => {
  const { t, post } = await searchApi();
  for (const [body, headers] of [
    ['{"extensions":{"persistedQuery":{"sha256Hash":"ab"}}}'],
    ['{"query":"subscription { ticks }"}'],
    ['{"query":'],
    ["--x\r\n\r\n--x--", { "content-type": "multipart/form-data; boundary=x" }],
    [gzipSync('{"query":"mutation { pay }"}'), { ...JSON_TYPE, "content-encoding": "gzip" }],
    [Buffer.from("mutation { pay }", "utf16le"), GRAPHQL_TYPE],
    ["q=shoes", { ...FORM_TYPE, "x-http-method-override": "GET" }],
  ]) {
    expect(await post(body, headers)).not.toBe(await post(body, headers));
    expect(t.origin.calls.at(-1).body).toEqual(Buffer.from(body));
  }
});

test("a large body passes through whole, with or without a length", async () => {
  const { t, post } = await searchApi();
  const large = JSON.stringify({ q: "0123456789".repeat(30_000) });
  const chunked = () => Readable.from(large.match(/.{1,50000}/g));
  expect([await post(large), await post(large), await post(chunked()), await post(chunked())]).toEqual([
    ..."1234",
  ]);
  expect(t.origin.calls.map(({ body }) => String(body) === large)).toEqual(Array(4).fill(true));
});

test("an error is not stored, also where GraphQL reports it with a 200", async () => {
  const answers = [{ status: 500, body: "down" }, '{"data":null,"errors":[{}]}', '{"data":{"errors":[1]}}'];
  const { post } = await searchApi({}, ({ n }) => answers[n - 1]);
  for (const expected of ["down", answers[1], answers[2], answers[2]])
    expect(await post({ query: "{ a }" })).toBe(expected);
});

test("each namespace has its own results, and a mutation clears only the writer's", async () => {
  const { t, post } = await searchApi({ namespace: { claim: "sub" } });
  const [u1, u2] = ["u1", "u2"].map((sub) => ({ ...JSON_TYPE, ...bearer(t.jwt({ sub })) }));
  const me = { query: "{ me }" };
  expect([await post(me, u1), await post(me, u2), await post(me), await post(me)]).toEqual([..."1234"]);
  expect(String(t.origin.calls[3].body)).toBe(JSON.stringify(me));
  await post({ query: "mutation { rename }" }, u1, "/q", t.b);
  expect([await post(me, u1), await post(me, u2)]).toEqual(["6", "2"]);
});

test("on a public route a query loses its credentials, and a mutation keeps them", async () => {
  const { t, post } = await searchApi();
  for (const query of ["{ me }", "mutation { pay }"])
    await post({ query }, { ...JSON_TYPE, ...bearer("token") });
  expect(t.origin.calls.map(({ headers }) => headers.authorization)).toEqual([undefined, "Bearer token"]);
});

test("without Redis a search still reaches the origin with its body", async () => {
  const { t, post } = await searchApi({}, ({ body }) => body);
  t.gateway.intercept = ({ res }) => res.destroy();
  expect(await post({ q: 1 })).toBe('{"q":1}');
});

test.each([
  [{}, "1"],
  [{ clears: "results" }, "3"],
])(
  "a body that may hide a mutation clears only where the route says what to clear (%j)",
  async (fields, after) => {
    const { post } = await searchApi(fields);
    await post({ q: "shoes" });
    await post({ extensions: { persistedQuery: { sha256Hash: "ab" } } });
    expect(await post({ q: "shoes" })).toBe(after);
  },
);

test("a mutation in the query string of a GET is not cached", async () => {
  const { t } = await searchApi();
  const twice = async (query) => [
    (await t.a.get(`/q?query=${query}`)).text,
    (await t.a.get(`/q?query=${query}`)).text,
  ];
  expect([await twice("mutation{like}"), await twice("{likes}")]).toEqual([
    ["1", "2"],
    ["3", "3"],
  ]);
});

test.each([
  ["its own route", {}],
  ["a route for GET alone", { methods: "GET", cacheBody: false }],
])("a result with errors is not stored for a GET on %s", async (_, fields) => {
  const [route] = publicRoute({ cacheBody: true }).routes;
  const origin = ({ n }) => (n < 3 ? `{"errors":[{"message":"${n}"}]}` : `{"data":${n}}`);
  const t = await scenario({ config: { routes: [{ ...route, ...fields }, route] }, origin });
  const bodies = [];
  for (const _ of Array(4)) bodies.push((await t.a.get("/graphql?query={n}")).json);
  expect(bodies.map(({ data }) => data)).toEqual([undefined, undefined, 3, 3]);
});

test("a body that may name a stored mutation reaches the origin each time", async () => {
  const { post } = await searchApi();
  for (const request of [
    [{ id: "MarkAllRead" }],
    [{ id: 12, query: "{ a }" }],
    [[{ hash: "ab12" }]],
    [{ DocumentID: "sha256:ab" }],
    [{ operation_name: "MarkAllRead" }],
    ["doc_id=7", FORM_TYPE],
    [{}, JSON_TYPE, "/q?documentId=7"],
  ]) {
    expect(await post(...request), JSON.stringify(request)).not.toBe(await post(...request));
  }
});

test("on a route for POST alone, a mutation clears only its writer", async () => {
  const { t, post } = await searchApi({ methods: "POST", namespace: { claim: "sub" }, groups: [] });
  const [ann, bob] = ["ann", "bob"].map((sub) => ({ ...JSON_TYPE, ...bearer(t.jwt({ sub })) }));
  const both = async () => [await post({ query: "{ me }" }, ann), await post({ query: "{ me }" }, bob)];
  expect(await both()).toEqual(["1", "2"]);
  await post({ query: "mutation { rename }" }, bob);
  expect(await both()).toEqual(["1", "4"]);
});

test("a search's Range is the origin's business", async () => {
  const { post } = await searchApi({}, ({ headers }) => headers.range ?? "all");
  expect(await post({ q: 1 })).toBe("all");
  expect(await post({ q: 1 }, { ...JSON_TYPE, range: "bytes=0-1" })).toBe("bytes=0-1");
});
