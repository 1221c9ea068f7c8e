// The parsers of header fields.
import * as fc from "fast-check";
import { serializeDictionary, serializeList } from "structured-headers";
import { describe, expect, test } from "vitest";
import { cookieValues, parseCookies } from "../../src/http/cookies.ts";
import { parseDate } from "../../src/http/date.ts";
import { deltaMs, parseDirectives, parseTargeted } from "../../src/http/directives.ts";
import { endToEnd, fieldNames, isFieldName, mediaType, splitList, unquote } from "../../src/http/fields.ts";
import { invalidatedGroups, responseGroups } from "../../src/http/groups.ts";
import { parseRange } from "../../src/http/ranges.ts";
import { matchesAny } from "../../src/http/validators.ts";
import { offeredVariants, varyNames, wantedVariants } from "../../src/http/vary.ts";
import { holds } from "../support/property.ts";

const textOf = (units, limits) => fc.string({ unit: fc.constantFrom(...units), ...limits });

const token = textOf("abcxyz019-_.!", { minLength: 1 });
const junk = textOf([...'"\\,;= \t*-:()%é', "W/", "bytes=", "q=", "max-age", "a", "0", "9"], {
  maxLength: 30,
});
const comma = fc.constantFrom(",", ", ", " ,\t", ",, ");
const quote = (text) => `"${text.replace(/["\\]/g, "\\$&")}"`;
const NOW = Date.UTC(2026, 0, 1);

test("no parser throws", async () => {
  await holds(junk, (value) => {
    const names = ["cache-groups", "cache-group-invalidation", "surrogate-key", "cache-tag", "connection"];
    const more = ["vary", "accept-language", "content-language", "content-type"];
    const headers = new Headers([...names, ...more].map((name) => [name, value]));
    for (const parse of [parseDirectives, parseTargeted, deltaMs, splitList, unquote]) parse(value);
    for (const parse of [responseGroups, invalidatedGroups, endToEnd, mediaType]) parse(headers);
    const vary = [...varyNames(headers), "accept-language"];
    wantedVariants(vary, headers);
    offeredVariants(vary, headers, headers);
    parseDate(value, NOW);
    parseRange(value, 10);
    matchesAny(value, value.slice(1));
    cookieValues(parseCookies(value), "a");
  });
});

describe("lists", () => {
  test("quoted members survive joining and splitting", async () => {
    await holds(fc.array(junk), comma, (members, separator) => {
      expect(splitList(members.map(quote).join(separator)).map(unquote)).toEqual(members);
    });
  });

  test("a quote that is never closed hides nothing", () => {
    expect(splitList('"a,b", c="d, e\\", f')).toEqual(['"a,b"', 'c="d', 'e\\"', "f"]);
  });

  test("field names are valid and in lower case, whatever separates them", async () => {
    await holds(junk, (value) => fieldNames(value).every(isFieldName));
    await holds(fc.array(token), fc.constantFrom(", ", " ", ";", '","'), (names, separator) => {
      expect(fieldNames(names.join(separator).toUpperCase())).toEqual(names);
    });
  });

  test("Connection removes the fields that it names, unless they are protected", () => {
    const headers = new Headers({ connection: "A, Cookie", a: "1", b: "2", cookie: "3", te: "trailers" });
    expect([...endToEnd(headers, ["cookie"]).keys()]).toEqual(["b", "cookie"]);
  });
});

describe("directives", () => {
  test("names in any case and quoted arguments round-trip, and the first of a name counts", async () => {
    await holds(fc.array(fc.tuple(token, junk)), comma, (pairs, separator) => {
      const value = pairs
        .map(([name, argument]) => `${name.toUpperCase()}=${quote(argument)}`)
        .join(separator);
      expect(parseDirectives(value)).toEqual(new Map(pairs.toReversed()));
    });
  });

  test("nothing before or after an unquoted private hides it", async () => {
    await holds(junk, fc.constantFrom(...",; "), (noise, mark) =>
      [`${noise}${mark}private`, `private${mark}${noise}`].every((value) =>
        parseDirectives(value).has("private"),
      ),
    );
  });

  test("a bare no-cache outranks one with field names", () => {
    for (const value of ['no-cache="a", no-cache', 'no-cache, no-cache="a"'])
      expect(parseDirectives(value).get("no-cache")).toBe("");
  });

  test("CDN-Cache-Control reads as the same Cache-Control would", async () => {
    const members = { "max-age": fc.nat(), public: fc.constant(true), "no-cache": token };
    await holds(fc.record(members, { requiredKeys: ["max-age"] }), (record) => {
      const value = serializeDictionary({ ...record });
      expect(parseTargeted(value)).toEqual(parseDirectives(value));
    });
  });

  test("delta-seconds are digits only, and are capped", () => {
    expect(["007", "9".repeat(400)].map(deltaMs)).toEqual([7000, 2 ** 31 * 1000]);
    for (const value of ["", "-1", "+1", "1.0", "1e3", "0x1", " 1"]) expect(deltaMs(value)).toBeUndefined();
  });
});

describe("dates", () => {
  test("all three formats agree with Date, in any case", async () => {
    const seconds = fc.integer({ min: Date.UTC(1977, 0) / 1000, max: Date.UTC(2076, 0) / 1000 });
    const weekdays = new Intl.DateTimeFormat("en", { weekday: "long", timeZone: "UTC" });
    await holds(seconds, (second) => {
      const date = new Date(second * 1000);
      const [weekday, day, month, year, time] = date.toUTCString().split(/,? /);
      for (const text of [
        date.toUTCString(),
        `${weekdays.format(date)}, ${day}-${month}-${year.slice(2)} ${time} GMT`.toUpperCase(),
        `${weekday} ${month} ${day.replace(/^0/, " ")} ${time} ${year}`.toLowerCase(),
      ])
        expect(parseDate(text, NOW)).toBe(date.getTime());
    });
  });

  test.each([
    "0",
    "2030-01-01",
    "Tue, 1 Jan 2030 00:00:00 GMT",
    "Tue, 01 Jan 2030 00:00:00 +0000",
    "Tue, 01 Foo 2030 00:00:00 GMT",
    "Tue, 00 Jan 2030 00:00:00 GMT",
    "Fri, 29 Feb 2030 00:00:00 GMT",
    "Tue, 01 Jan 2030 24:00:00 GMT",
    "Tue, 01 Jan 2030 00:00:00 GMT, Tue, 01 Jan 2030 00:00:00 GMT",
  ])("%s is none", (text) => expect(parseDate(text, NOW)).toBeUndefined());
});

test("cookies: every value of exactly that name, in order", async () => {
  const pair = fc.tuple(fc.constantFrom("id", "ID", "xid", "id2"), textOf('ab=,"%'));
  await holds(fc.array(pair), fc.constantFrom(";", "; "), (pairs, separator) => {
    const header = pairs.map((one) => one.join("=")).join(separator);
    expect(cookieValues(parseCookies(header), "id")).toEqual(
      pairs.filter(([name]) => name === "id").map(([, value]) => value),
    );
  });
});

describe("ranges", () => {
  const [size, offset] = [fc.integer({ min: 1, max: 20 }), fc.nat(25)];
  function expectSlice(range, length, ...bounds) {
    const part = Array.from({ length }, (_, index) => index).slice(...bounds);
    const expected = part.length > 0 ? { start: part[0], end: part.at(-1) } : "unsatisfiable";
    expect(parseRange(`bytes=${range}`, length)).toEqual(expected);
  }

  test("select what Array.slice does", async () => {
    await holds(size, offset, offset, (length, first, more) => {
      expectSlice(`${first}-${first + more}`, length, first, first + more + 1);
      expectSlice(`${first}-`, length, first);
      expectSlice(`-${more + 1}`, length, -more - 1);
    });
  });

  test("an empty body and huge numbers", () => {
    const huge = "9".repeat(400);
    expect([parseRange("bytes=0-", 0), parseRange("bytes=-5", 0)]).toEqual(["unsatisfiable", undefined]);
    expect(parseRange(`bytes=0-${huge}`, 5)).toEqual({ start: 0, end: 4 });
    expect(parseRange(`bytes=${huge}-`, 5)).toBe("unsatisfiable");
  });
});

test("entity tags match exactly when the list has the same opaque part", async () => {
  const tag = fc.tuple(fc.constantFrom("", "W/"), textOf("a,\\*", { maxLength: 2 }));
  const written = ([weakness, opaque]) => `${weakness}"${opaque}"`;
  await holds(fc.array(tag), tag, comma, (tags, stored, separator) => {
    const expected = tags.some(([, opaque]) => opaque === stored[1]);
    expect(matchesAny(tags.map(written).join(separator), written(stored))).toBe(expected);
  });
});

describe("vary", () => {
  const variant = (fields) => wantedVariants(Object.keys(fields), new Headers(fields))[0];

  test("names are sorted, without Accept-Encoding", () => {
    expect(varyNames(new Headers({ vary: "B, accept-encoding, a, b" }))).toEqual(["a", "b"]);
  });

  test("values share a variant only if they differ in nothing but spaces beside commas", async () => {
    const value = textOf("aA, ", { maxLength: 3 });
    const plain = (...values) => values.map((one) => one.trim().replace(/ *, */g, ",")).join("\n");
    await holds(value, value, value, (a, b, c) => {
      expect(variant({ x: a, y: b }) === variant({ x: c, y: b })).toBe(plain(a) === plain(c));
      expect(variant({ x: a, y: b }) === variant({ x: b, y: a })).toBe(plain(a, b) === plain(b, a));
    });
  });

  test("quoted values, cookies and credentials are compared as written", () => {
    expect(variant({ x: '"a, b"' })).not.toBe(variant({ x: '"a,b"' }));
    for (const name of ["cookie", "authorization"])
      expect(variant({ [name]: "a, b" })).not.toBe(variant({ [name]: "a,b" }));
  });

  test("Accept-Language ignores order and case, but not weights", async () => {
    const ranges = fc.array(fc.tuple(fc.constantFrom("en", "en-gb", "de", "*"), fc.nat(8)), { minLength: 1 });
    const field = (list) => list.map(([range, weight]) => `${range};q=0.${weight}`).join(", ");
    const of = (value) => variant({ "accept-language": value });
    await holds(ranges, ([first, ...rest]) => {
      const original = of(field([first, ...rest]));
      expect(of(field([...rest, first]).toUpperCase())).toBe(original);
      expect(of(field([[first[0], 9], ...rest]))).not.toBe(original);
    });
  });
});

describe("groups", () => {
  test("any structured list of strings round-trips", async () => {
    await holds(fc.array(fc.string()), (names) => {
      const value = serializeList(names.map((name) => [name, new Map()]));
      const headers = new Headers({ "cache-groups": value, "cache-group-invalidation": value });
      expect([responseGroups(headers), invalidatedGroups(headers)]).toEqual([names, names]);
    });
  });

  test.each([
    ['a, "b", 7', ["a", "b", "7"], ["a", "b", "7"]],
    ['"a" "b"', undefined, ["a", "b"]],
    ['"a", 7up,', undefined, ["a", "7up"]],
    ["007, -0", ["007", "-0"], ["007", "-0"]],
  ])("%s names %j in a response and clears %j in a write's", (value, named, cleared) => {
    const headers = new Headers({ "cache-groups": value, "cache-group-invalidation": value });
    expect([responseGroups(headers), invalidatedGroups(headers)]).toEqual([named, cleared]);
  });
});
