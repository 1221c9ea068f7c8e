// What a GraphQL request is taken for, and which answers fail.
import { createHash } from "node:crypto";
import * as fc from "fast-check";
import { describe, expect, test, vi } from "vitest";
import { MAX_QUERY_BYTES } from "../../src/limits.ts";
import { GraphqlProtocol } from "../../src/protocols/graphql/protocol.ts";
import { parseJson, repeatsKey } from "../../src/protocols/json.ts";
import {
  MAX_BATCH_SIZE,
  MAX_BATCH_TEXT,
  MAX_DOCUMENT_DEPTH,
  MAX_DOCUMENT_TOKENS,
  MAX_FRAGMENTS,
} from "../../src/protocols/limits.ts";
import { holds } from "../support/property.ts";

const JSON_TYPE = { "content-type": "application/json" };
const FORM = { "content-type": "application/x-www-form-urlencoded" };
const WIDEST = { clears: undefined, clearsEverywhere: ["paid"] };
const FIELDS = {
  operations: { job: { bypass: true }, pay: { clears: ["own"], clearsEverywhere: ["paid"] } },
};

const sha256 = (text) => createHash("sha256").update(text).digest("hex");
const byHash = (hash) => ({ extensions: { persistedQuery: { version: 1, sha256Hash: hash } } });
const times = (count, text) => Array.from({ length: count }, (_, at) => text(at)).join(" ");

function formOf(params) {
  const text = (value) => (typeof value === "string" ? value : JSON.stringify(value));
  return String(new URLSearchParams(Object.entries(params).map(([name, value]) => [name, text(value)])));
}

function route(fields = FIELDS, known = () => undefined) {
  const protocol = new GraphqlProtocol(fields);
  function send(method, search, headers, body) {
    return protocol.classify(
      { method, path: "/graphql", search, headers: new Headers(headers), body },
      known,
    );
  }
  function post(given, headers = JSON_TYPE, search = "") {
    const isRaw = typeof given === "string" || Buffer.isBuffer(given);
    return send("POST", search, headers, Buffer.from(isRaw ? given : JSON.stringify(given)));
  }
  const get = (params, headers) =>
    send("GET", `?${typeof params === "string" ? params : formOf(params)}`, headers);
  return { protocol, send, post, get };
}

describe("operations", () => {
  const { post, get, send, protocol } = route();

  test.each([
    ["{ a b { job } a }", { kind: "read", names: ["a", "b"] }],
    ["{ job: a __typename }", { kind: "read", names: ["a"] }],
    [
      'query mutation { mutation(a: "} mutation {") } # mutation { pay }',
      { kind: "read", names: ["mutation"] },
    ],
    ["{ a: job }", { reason: "operation", write: undefined }],
    ["{ a ... { ... on Query { job @skip(if: true) } } }", { reason: "operation" }],
    ["{ a { ...F } ...G } fragment F on Query { job } fragment G on Query { ...F }", { reason: "operation" }],
    ["{ a } fragment Unused on Query { job }", { kind: "read" }],
    [
      "mutation { pay __typename }",
      { kind: "write", write: { clears: ["own"], clearsEverywhere: ["paid"] } },
    ],
    ["mutation { pay: other }", { kind: "write", write: { clears: undefined, clearsEverywhere: [] } }],
    ["mutation { job }", { kind: "write" }],
    ["mutation { pay { ... @defer { id } } }", { kind: "write" }],
    ["subscription { ticks }", { reason: "subscription", write: undefined }],
    ["{ a { ...F @defer } } fragment F on A { b }", { reason: "incremental", write: undefined }],
    ["{ ...F } fragment F on Query { a { list @stream } }", { reason: "incremental" }],
    ["query @live { a }", { reason: "incremental" }],
    ["{ a", { reason: "invalid-document", write: WIDEST }],
    ["{ ...Missing }", { reason: "invalid-document" }],
    ["{ a } mutation { pay }", { reason: "invalid-document", write: WIDEST }],
    ["{ ...F } fragment F on Query { a } fragment F on Query { job }", { reason: "invalid-document" }],
    ["{ a } type T { b: Int }", { reason: "invalid-document" }],
  ])("%s is the same in every form", (query, expected) => {
    expect([
      get({ query }),
      post({ query, variables: null, operationName: null, extensions: null }),
      post([{ query }], { "content-type": "Application/JSON; charset=UTF-8" }),
      post(query, { "content-type": "application/graphql" }),
      post(formOf({ query }), FORM),
    ]).toMatchObject(Array(5).fill(expected));
  });

  test("operationName picks the one operation that counts", () => {
    const query = "query A { a } mutation B { pay } query C { c } mutation C { pay }";
    expect([..."ABCD"].map((operationName) => post({ query, operationName }))).toMatchObject([
      { kind: "read", names: ["a"] },
      { kind: "write", names: ["pay"] },
      { reason: "invalid-document", write: WIDEST },
      { reason: "invalid-document", write: WIDEST },
    ]);
  });

  test("a batch's queries do not widen what its mutations clear", () => {
    expect(post([{ query: "{ a }" }, { query: "mutation { pay }" }]).write.clears).toEqual(["own"]);
  });

  test("the key covers the body, its type, the method and the headers that change the answer", () => {
    const query = "{ a }";
    const keys = [
      post({ query }),
      post({ query, variables: { a: 1 } }),
      post([{ query }]),
      post({ query }, { "content-type": "application/graphql+json" }),
      post({ query }, { ...JSON_TYPE, accept: "application/graphql-response+json" }),
      get({ query }),
      get({ query }, JSON_TYPE),
      get({ query }, { "apollo-require-preflight": "true" }),
    ].map(({ key }) => key);
    expect(new Set(keys).size).toBe(8);
    expect(route().post({ query }, { ...JSON_TYPE, "x-trace": "1" }).key).toBe(keys[0]);
  });

  test("what is not an operation passes, and writes only by an unsafe method", () => {
    expect(get("tab=docs")).toMatchObject({ reason: "no-operation", write: undefined });
    expect(send("OPTIONS", "?query=mutation{pay}")).toMatchObject({ reason: "method", write: undefined });
    expect(send("PUT", "?query={a}")).toMatchObject({ reason: "method", write: WIDEST });
  });

  test("an upload passes with its body unread", () => {
    const headers = new Headers({ "content-type": "multipart/form-data; boundary=x" });
    expect(protocol.needsBody({ method: "POST", headers })).toBe(false);
    expect(protocol.needsBody({ method: "POST", headers: new Headers(JSON_TYPE) })).toBe(true);
    expect(send("POST", "", headers)).toMatchObject({ reason: "upload", write: WIDEST });
  });

  test("a warm request parses nothing, and new variables reuse the document's reading", () => {
    const first = post({ query: "{ warm }" });
    const spies = [vi.spyOn(JSON, "parse"), vi.spyOn(globalThis, "structuredClone")];
    const again = post({ query: "{ warm }" });
    const parses = spies[0].mock.calls.length;
    post({ query: "{ warm }", variables: { a: 1 } });
    const readings = spies[1].mock.calls.length;
    post({ query: "{ cold }" });
    const counts = [parses, readings, spies[1].mock.calls.length];
    for (const spy of spies) spy.mockRestore();
    expect(again).toBe(first);
    expect(counts).toEqual([0, 0, 1]);
  });
});

describe("what servers could read differently is not cached, and might write", () => {
  const { post, get, send } = route();
  const query = "{ a }";
  const hash = sha256(query);

  test.each(
    Object.entries({
      "a repeated key": () => post('{"query":"mutation{pay}","qu\\u0065ry":"{a}"}'),
      "a repeated hash": () =>
        get({ query, extensions: `{"persistedQuery":{"sha256Hash":"x","sha256Hash":"${hash}"}}` }),
      "a repeated parameter": () => get("query=mutation{pay}&query={a}"),
      "a repeated form field": () => post("query={a}&query={b}", FORM),
      "a key in another case": () => post({ query, Query: "mutation { pay }" }),
      "a parameter in another case": () => get("query={a}&QUERY=mutation{pay}"),
      "a parameter with brackets": () => get("query={a}&extensions[persistedQuery][sha256Hash]=x"),
      "an extension in a case that only Go folds": () => post({ query, extensions: { perſistedQuery: {} } }),
      "a hash in another case": () =>
        post({ query, extensions: { persistedQuery: { sha256Hash: hash, SHA256HASH: "x" } } }),
      "an unknown key": () => post({ query, operationId: "Pay" }),
      "a semicolon": () => get("query={a}&x=1;query=mutation{pay}"),
      "a broken escape": () => get("query={a}%23%FF"),
      "a query in the URL and the body": () => post({ query }, JSON_TYPE, "?query=mutation{pay}"),
      "another name in the URL": () => post({ query }, JSON_TYPE, "?operationName=Pay"),
      "JSON that is also a form": () => post('{"query":"mutation{pay}","x":"&query={a}&"}', FORM),
      "a hash of another document": () => post({ query, ...byHash(sha256("mutation { pay }")) }),
      "an id beside a document": () => post({ query, id: "Pay" }),
      "two ids": () => post({ query, id: "Pay", ...byHash(hash) }),
      "a compressed body": () => post({ query }, { ...JSON_TYPE, "content-encoding": "gzip" }),
      "another charset": () => post({ query }, { "content-type": "application/json; charset=utf-7" }),
      "bytes that are not UTF-8": () => post(Buffer.from('{"query":"{a}#\xff"}', "latin1")),
      "a byte order mark": () => post('\ufeff{"query":"{a}"}'),
      "another type": () => post({ query }, { "content-type": "text/plain" }),
      "a body that was not collected": () => send("POST", "", JSON_TYPE),
      "a body over the limit": () => post({ query: query + " ".repeat(MAX_QUERY_BYTES) }),
      "a query that is not text": () => post({ query: { kind: "Document" } }),
      "extensions as text": () => post({ query, extensions: "{}" }),
      "an empty batch": () => post([]),
      "a batch with a stranger": () => post([{ query }, 1]),
    }),
  )("%s", (_, request) => {
    const reason = expect.stringMatching(/^(ambiguous-request|opaque-body)$/);
    expect(request()).toMatchObject({ kind: "pass", reason, write: WIDEST, registers: [] });
  });

  test("other parameters, and the operation's own name, may be in the URL", () => {
    expect(get("query={a}&key=1&key=2&operationName=&extensions=").kind).toBe("read");
    expect(post({ query: "query A { a }", operationName: "A" }, JSON_TYPE, "?operationName=A&x=1").kind).toBe(
      "read",
    );
  });

  test("a repeated key is found at any depth, whatever the strings hold", async () => {
    const key = fc.string({ unit: fc.constantFrom(...':"\\a{'), maxLength: 2 });
    await holds(fc.array(fc.tuple(key, fc.json())), (pairs) => {
      const text = `[{"a":{${pairs.map(([name, value]) => `${JSON.stringify(name)} : ${value}`)}}}]`;
      expect(repeatsKey(text, parseJson(text))).toBe(new Map(pairs).size < pairs.length);
    });
  });

  test("no request makes it throw", async () => {
    const keys = fc.constantFrom("query", "id", "extensions", "operationName", "persistedQuery", "__proto__");
    const given = fc.dictionary(
      keys,
      fc.oneof(fc.jsonValue(), fc.constant(query), fc.dictionary(keys, fc.jsonValue())),
    );
    await holds(given, (params) => [post(params), get(params)].every(({ kind }) => kind));
  });
});

describe("persisted queries", () => {
  const [read, write] = ["{ a }", "mutation { pay }"];
  const store = new Map([read, write].map((text) => [sha256(text), text]));

  test("an unknown hash is asked for each time, until it is known", () => {
    const known = new Map();
    const { post } = route(FIELDS, (hash) => known.get(hash));
    const batch = [...store.keys()].map(byHash);
    const otherwise = { kind: "pass", reason: "unknown-document", write: WIDEST };
    expect(post(batch)).toMatchObject({ kind: "unresolved", hashes: [...store.keys()], otherwise });
    known.set(sha256(read), read);
    expect(post(batch).hashes).toEqual([sha256(write)]);
    known.set(sha256(write), write);
    expect(post(batch).kind).toBe("write");
  });

  test("a known mutation is a write by GET too", () => {
    const { get } = route(FIELDS, (hash) => store.get(hash));
    expect(get(byHash(sha256(write))).kind).toBe("write");
    expect(get({ documentId: `sha256:${sha256(read)}` }).kind).toBe("read");
  });

  test("a stored document that does not match its hash is not believed", () => {
    expect(route(FIELDS, () => read).post(byHash(sha256(write))).kind).toBe("unresolved");
  });

  test("a request registers its document even if it is not cached, unless it cannot be read", () => {
    const registers = (query) => route().post({ query, ...byHash(sha256(query)) }).registers;
    for (const query of [read, write, "{ job }", "subscription { a }"]) {
      expect(registers(query)).toEqual([[sha256(query), query]]);
    }
    expect(registers("{ a")).toEqual([]);
  });

  test("an id that no client can have registered is not looked up", () => {
    const { post } = route(FIELDS, () => expect.unreachable());
    for (const body of [{ id: "MarkAllRead" }, { id: sha256(read) }, byHash("ab"), { id: "constructor" }]) {
      expect(post(body)).toMatchObject({ reason: "unknown-document", write: WIDEST });
    }
  });

  const flat = { 7: read, "sha256:w": write };
  const operations = Object.entries(flat).map(([id, body]) => ({ id, body, name: "A", type: "query" }));
  const apollo = { format: "apollo-persisted-query-manifest", version: 1, operations };

  test.each([flat, apollo, JSON.stringify(apollo)])(
    "a manifest gives each id its document: %#",
    (manifest) => {
      const { post, get } = route({ ...FIELDS, manifest });
      expect([post({ id: 7 }), post({ doc_id: "7", query: read }), get(byHash("7"))]).toMatchObject(
        Array(3).fill({ kind: "read", names: ["a"], registers: [] }),
      );
      expect([get({ documentId: "sha256:w" }).kind, post(byHash("w")).kind]).toEqual(["write", "write"]);
      expect(post({ id: "w", query: read }).reason).toBe("ambiguous-request");
    },
  );

  test.each([
    ["{", /manifest: expected a JSON object/],
    [[], /manifest: expected a JSON object/],
    [{ a: 1 }, /document for the id "a"/],
    [{ "{ a }": "abc" }, /document for the id "{ a }"/],
    [{ ...apollo, version: 2 }, /version 1/],
    [{ ...apollo, operations: [null] }, /version 1/],
    [{ a: read, "sha256:a": write }, /two documents/],
  ])("the manifest %j is refused", (manifest, message) => {
    expect(() => new GraphqlProtocol({ manifest })).toThrow(message);
  });
});

describe("limits", () => {
  const { post } = route();
  const nested = (depth) => `${"{a".repeat(depth)}${"}".repeat(depth)}`;

  test.each([
    [MAX_DOCUMENT_TOKENS, "tokens", (count) => ({ query: `{${"a ".repeat(count - 2)}}` })],
    [MAX_DOCUMENT_DEPTH, "nested selections", (depth) => ({ query: nested(depth) })],
    [
      MAX_DOCUMENT_DEPTH,
      "nested lists",
      (depth) => ({ query: `{a(b:${"[".repeat(depth - 2)}${"]".repeat(depth - 2)})}` }),
    ],
    [
      MAX_FRAGMENTS,
      "fragments",
      (count) => ({ query: `{a} ${times(count, (at) => `fragment F${at} on Q {a}`)}` }),
    ],
    [MAX_BATCH_SIZE, "operations", (count) => Array(count).fill({ query: "{a}" })],
  ])("a request is read up to %i %s, and passes beyond that", (limit, _, build) => {
    expect(post(build(limit)).kind).toBe("read");
    expect(post(build(limit + 1))).toMatchObject({ reason: "too-complex", write: WIDEST });
  });

  test("a small batch cannot name any amount of text", () => {
    const { post } = route({ manifest: { big: "{a}".padEnd(MAX_BATCH_TEXT / 8) } });
    expect(post(Array(8).fill({ id: "big" })).kind).toBe("read");
    expect(post(Array(9).fill({ id: "big" })).reason).toBe("too-complex");
  });

  test("JSON of any depth is read without recursion", () => {
    expect(post(`{"query":"{a}","variables":{"a":${"[".repeat(50_000)}${"]".repeat(50_000)}}}`).kind).toBe(
      "read",
    );
  });

  test("fragments that spread each other 3 ** 999 times, in a circle, are read to the end", () => {
    const link = (at) => `fragment F${at} on Query { ...F${at + 1} ...F${at + 1} a { ...F${at + 1} } }`;
    const query = `{ ...F0 } ${times(999, link)} fragment F999 on Query { last ...F0 }`;
    const schema = "type Query { a: Query, last: Int }";
    expect(route({ schema }).post({ query })).toMatchObject({ kind: "read", names: ["a", "last"] });
  });

  test("remembered requests make room for new ones", () => {
    const first = post({ query: "{ first }" });
    for (let at = 0; at < 20; at++) post({ query: "{ a }", variables: { at, pad: "x".repeat(100_000) } });
    expect(post({ query: "{ first }" })).not.toBe(first);
  });
});

describe("answers", () => {
  const { failed, nothingRan } = new GraphqlProtocol();

  test.each([
    ['{"data":{"errors":[1]}}', false],
    ['[{"data":{},"errors":[]},{"data":{},"errors":null}]', false],
    ['{"data":{},"\\u0065rrors":[{}]}', true],
    ['{"data":{},"errors":{"message":"a"}}', true],
    ['[{"data":{}},{"data":{},"errors":[{}]}]', true],
    ['{"data":{},"hasNext":true}', true],
    ['{"data":null}', true],
    ['{"data":{}', true],
    ["[]", true],
    ["<html>", true],
  ])("%s has failed: %s", (body, expected) => expect(failed(200, Buffer.from(body))).toBe(expected));

  test("only a 200 succeeds", () => expect(failed(202, Buffer.from('{"data":{}}'))).toBe(true));

  test.each([
    ['{"errors":[{"message":"PersistedQueryNotFound"}]}', true],
    ['[{"errors":[{"extensions":{"code":"PERSISTED_QUERY_NOT_SUPPORTED"}}]}]', true],
    ['{"data":null,"errors":[{"message":"PersistedQueryNotFound"}]}', false],
    ['{"errors":[{"message":"PersistedQueryNotFound"},{"message":"Timed out"}]}', false],
    ['{"errors":[]}', false],
    ["[]", false],
    ["", false],
  ])("%s proves that nothing ran: %s", (body, expected) =>
    expect(nothingRan(Buffer.from(body))).toBe(expected),
  );
});
