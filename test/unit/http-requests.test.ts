// The parsers of URLs and request bodies.
import * as fc from "fast-check";
import { describe, expect, test } from "vitest";
import {
  filterQuery,
  hidesDotSegment,
  looseSegments,
  looseUrl,
  orderedQuery,
  parseReference,
  percentDecode,
  routingPath,
} from "../../src/http/url.ts";
import { bodyKind, reportsErrors } from "../../src/protocols/cache-body.ts";
import { holds } from "../support/property.ts";

const textOf = (units) => fc.string({ unit: fc.constantFrom(...units), maxLength: 20 });
const unicode = fc.string({ unit: "binary" });

describe("URLs", () => {
  const junk = textOf([..."ab%&=+/\\.", "%2F", "%25", "%61", "%C3", "%A9", "%FF", "%EF%BB%BF"]);
  const pairs = (search) => [...new URLSearchParams(search)];

  test("decoding undoes encodeURIComponent, and agrees with URLSearchParams on anything else", async () => {
    await holds(unicode, (text) => percentDecode(encodeURIComponent(text)) === text);
    await holds(junk, (text) => {
      const value = text.replace(/[&+]/g, "");
      expect(percentDecode(value)).toBe(new URLSearchParams(`v=${value}`).get("v"));
    });
  });

  test("the routing path keeps its segments, and decodes once more to the same values", async () => {
    const values = (path) => path.split("/").map(percentDecode);
    await holds(junk, (path) => void expect(values(routingPath(path))).toEqual(values(path)));
  });

  test("the query is ordered and filtered as URLSearchParams would", async () => {
    await holds(junk, (query) => {
      const sorted = new URLSearchParams(query);
      sorted.sort();
      expect(pairs(orderedQuery(`?${query}`).join("&"))).toEqual([...sorted]);
      const kept = filterQuery(`?${query}`, (name) => !name.startsWith("a"));
      expect(pairs(kept)).toEqual(pairs(query).filter(([name]) => !name.startsWith("a")));
    });
  });

  test("every spelling of a URL has the same loose form", async () => {
    const everyByte = (text) => Buffer.from(text).toString("hex").replace(/../g, "%$&");
    await holds(unicode, unicode, (segment, value) => {
      const usual = looseUrl(
        `/a/${encodeURIComponent(segment)}`,
        `?${new URLSearchParams({ x: value, y: "" })}`,
      );
      expect(looseUrl(`//%61/${everyByte(segment)}/`, `?y&&x=${everyByte(value)}`)).toBe(usual);
    });
  });

  test.each([
    ["/a/..%2Fb", true],
    ["/a/%2e%2e%5Cb", true],
    ["/a/..;x/b", true],
    ["/a/..b/.well-known", false],
  ])("%s hides a dot segment: %s", (path, hides) => expect(hidesDotSegment(looseSegments(path))).toBe(hides));

  test("a reference that starts with a slash never names a host", async () => {
    await holds(fc.oneof(junk, unicode), (text) => parseReference(`/${text}`).host === "localhost");
    for (const text of ["", "a/b", "ftp://a/b", "http://"]) expect(parseReference(text)).toBeUndefined();
    expect(parseReference("HTTPS://a.test/b?c").href).toBe("https://a.test/b?c");
  });
});

describe("GraphQL", () => {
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
  ])("%s %s is %s", (type, body, kind) => expect(bodyKind(type, body, "")).toBe(kind));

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
});
