// The parsers of URLs.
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
