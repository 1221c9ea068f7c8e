// What the POST of a `cacheBody` route is taken for.
import * as fc from "fast-check";
import { expect, test } from "vitest";
import { bodyKind, reportsErrors } from "../../src/protocols/graphql/embedded.ts";
import { holds } from "../support/property.ts";

const textOf = (units) => fc.string({ unit: fc.constantFrom(...units), maxLength: 20 });
const unicode = fc.string({ unit: "binary" });
const JSON_TYPE = "application/json";
const FORM = "application/x-www-form-urlencoded";
const tricky = textOf([...'{}()"\\# ', "mutation", "query", '"""']);

test("a document is a mutation exactly when one of its definitions is, however it is sent", async () => {
  const definition = fc.tuple(fc.constantFrom("query", "mutation", "fragment"), tricky, fc.boolean());
  function written([keyword, text, block]) {
    const string = block ? `""" ${text.replaceAll('"""', ' \\""" ')} """` : JSON.stringify(text);
    const head = keyword === "fragment" ? "on T" : `($mutation: In = {a: ${string}})`;
    return `#${text}\n${keyword} mutation ${head} @mutation { mutation(a: ${string}) { id } }`;
  }
  await holds(fc.array(definition, { minLength: 1, maxLength: 3 }), (definitions) => {
    const query = definitions.map(written).join(",");
    const form = String(new URLSearchParams({ query }));
    const kinds = [
      bodyKind("application/graphql", query, ""),
      bodyKind(JSON_TYPE, JSON.stringify([{ query: "{ a }" }, { query }]), ""),
      bodyKind(FORM, form, ""),
      bodyKind(JSON_TYPE, "{}", `?${form}`),
    ];
    const mutates = definitions.some(([keyword]) => keyword === "mutation");
    expect(new Set(kinds)).toEqual(new Set([mutates ? "mutation" : "graphql"]));
  });
});

test.each([
  [JSON_TYPE, '{"query": "mutation testing"}', "search"],
  [JSON_TYPE, '{"query": {"match": "a"}}', "search"],
  [JSON_TYPE, '{"query": "\\u006dutation { a }"}', "mutation"],
  [JSON_TYPE, '{"query": "{ a }", "Query": "mutation { a }"}', "mutation"],
  [JSON_TYPE, '{"query": "subscription { a }"}', "opaque"],
  [JSON_TYPE, '{"extensions": {"persistedQuery": {}}}', "opaque"],
  [JSON_TYPE, '{"query": ', "opaque"],
  [FORM, "query=mutation{a}&query={a}", "mutation"],
  ["multipart/form-data", "", "opaque"],
  [JSON_TYPE, '{"id": "MarkAllRead"}', "opaque"],
  [JSON_TYPE, '[{"q": "a"}, {"DocumentID": "a"}]', "opaque"],
  [FORM, "hash=ab", "opaque"],
  [JSON_TYPE, '{"filter": {"id": 1}, "q": "a"}', "search"],
  [JSON_TYPE, '{"id": "Me", "query": "{ me }"}', "opaque"],
  [JSON_TYPE, '{"query": "type shoes"}', "search"],
  [JSON_TYPE, '{"query": "{ a"}', "graphql"],
  [JSON_TYPE, '{"query": "mutation { pay(a: 01) }"}', "mutation"],
  [JSON_TYPE, '{"query": "{ a } mutation"}', "opaque"],
])("%s %s is %s", (type, body, kind) => expect(bodyKind(type, body, "")).toBe(kind));

test("a mutation that is too deep to parse is still a mutation", () => {
  const query = `mutation ${"{a".repeat(20_000)}${"}".repeat(20_000)}`;
  expect(bodyKind("application/graphql", query, "")).toBe("mutation");
});

test("no body makes it throw", async () => {
  await holds(fc.constantFrom(JSON_TYPE, FORM, ""), fc.oneof(tricky, fc.json(), unicode), (type, body) => {
    bodyKind(type, body, body);
    reportsErrors(Buffer.from(body));
  });
});

test.each([
  ['{"errors": [{}]}', true],
  ['[{"data": 1}, null, {"errors": [{}]}]', true],
  ['{"errors": []}', false],
  ['{"data": {"errors": [1]}}', false],
])("%s reports errors: %s", (body, failed) => expect(reportsErrors(Buffer.from(body))).toBe(failed));
