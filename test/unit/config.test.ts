import * as fc from "fast-check";
import { describe, expect, test } from "vitest";
import { parseTarget, scopesOfTarget, TargetError } from "../../src/cache/purge/targets.ts";
import { originUrl, redisAccess, webhookKeys } from "../../src/config/bindings.ts";
import { ConfigError } from "../../src/config/error.ts";
import { Routes } from "../../src/config/routes.ts";
import { parseConfig } from "../../src/config/schema.ts";
import { toBytes, toMilliseconds } from "../../src/util/units.ts";
import { holds } from "../support/property.ts";

const route = (fields) => parseConfig({ routes: [{ path: "/a", ...fields }] }).routes[0];

/** What `parse` returns, or undefined if it throws a `Kind`. Anything else that it throws fails the test. */
function unless(Kind, parse) {
  try {
    return parse();
  } catch (error) {
    if (!(error instanceof Kind)) throw error;
  }
}

describe.each([
  [
    "a duration",
    toMilliseconds,
    { "": 1e3, ms: 1, s: 1e3, m: 6e4, MIN: 6e4, Hours: 36e5, d: 864e5, w: 6048e5 },
  ],
  ["a size", toBytes, { "": 1, B: 1, k: 1024, KB: 1024, KiB: 1024, M: 2 ** 20, mb: 2 ** 20 }],
])("%s", (_, parse, units) => {
  const space = fc.constantFrom("", " ", "\t", "\u00a0", "\r\n");

  test("is its amount times its unit, however it is spaced", async () => {
    await holds(
      fc.nat(4e5),
      fc.constantFrom(...Object.keys(units)),
      space,
      space,
      (quarters, unit, inner, outer) => {
        const amount = quarters / 4;
        expect(parse(`${outer}${amount}${inner}${unit}${outer}`)).toBe(Math.round(amount * units[unit]));
      },
    );
  });

  test("is a whole number that is not negative, or nothing", async () => {
    const text = fc.string({ unit: fc.constantFrom(..."0199.,-+e smhkb") });
    await holds(fc.oneof(text, fc.double()), (input) => {
      const result = parse(input) ?? 0;
      expect(Number.isSafeInteger(result) && result >= 0).toBe(true);
    });
  });

  test.each(["", "1,5", "1,000", "-1", "1e3", "0x10", "1 2", "5 parsecs"])("%j is not guessed at", (text) => {
    expect(parse(text)).toBeUndefined();
  });
});

describe("a configuration", () => {
  test.each([
    [{ ttl: "5 min" }, { ttl: 300 }],
    [{ ttl: "300" }, { ttl: 300 }],
    [{ methods: "get" }, { methods: ["GET"] }],
    [{ groups: " orders " }, { groups: ["orders"] }],
    [{ namespace: "Public" }, { namespace: "public" }],
    [{ namespace: { header: "X-API-Key" } }, { namespace: { header: "x-api-key" } }],
  ])("reads %j as %j", (typed, clean) => {
    expect(route(typed)).toEqual(route(clean));
  });

  test.each([
    [{ ttl: "10M" }, /ttl: .*minutes or months/],
    [{ ttl: "1h30m" }, /ttl: expected seconds or a duration/],
    [{ ttl: "2y" }, /ttl: expected seconds or a duration/],
    [{ lease: "2m", namespace: "public" }, /lease: expected 0s to 60s/],
    [{ TTL: 5 }, /TTL: unknown key/],
    [{ methods: "GET, POST" }, /methods\[0\]: expected one method/],
    [{ methods: "GET." }, /methods\[0\]: expected one method/],
    [{ path: "/caf\ufffd" }, /path: .*UTF-8/],
    [{ path: "products" }, /path: expected a pattern that starts with "\/"/],
    [{ path: "/products/{id}" }, /path: .*":id"/],
    [{ path: "/products?page=1" }, /path: .*query/],
    [{ groups: "product:{id}" }, /groups: expected a parameter of \/a, got "id"/],
    [{ bypass: "true" }, /bypass: expected boolean/],
  ])("refuses %j, and says why", (fields, message) => {
    expect(() => route(fields)).toThrow(message);
  });

  test.each(["/a/:id{[0-9]+}", "/a/:id{[0-9]{2}}?", "/a/:id?", "/a/:rest{.+}/b", "*"])("takes %s", (path) => {
    expect(route({ path }).path).toBe(path);
  });

  test("as JSON text may have a byte-order mark and CRLF", () => {
    const config = { routes: [{ path: "/a", ttl: 5 }] };
    const typed = `\ufeff${JSON.stringify(config, null, 2).replaceAll("\n", "\r\n")}\r\n`;
    expect(parseConfig(typed)).toEqual(parseConfig(config));
  });

  test("as text that is not JSON is refused with a likely cause", () => {
    expect(() => parseConfig('{"routes": [],}')).toThrow("trailing commas");
    expect(() => parseConfig(Buffer.from("{}", "utf16le").toString())).toThrow("UTF-16");
  });

  test("of any shape is read, or refused with a ConfigError", async () => {
    const junk = fc.oneof(fc.jsonValue({ maxDepth: 2 }), fc.constantFrom("public", "5m", { claim: "sub" }));
    const some = (...keys) => fc.dictionary(fc.constantFrom(...keys), junk, { maxKeys: 2 });
    const path = fc.string({ unit: fc.constantFrom(..."/:*{}?([a\\") }).map((rest) => `/${rest}`);
    const fields = some("ttl", "groups", "namespace", "query", "methods", "lease", "__proto__");
    await holds(
      path,
      fields,
      some("memory", "jwt", "hooks", "audit", "keyPrefix"),
      junk,
      (path, fields, top, any) => {
        for (const config of [any, top, { routes: [{ path, ...fields }] }, { routes: [{ path }] }])
          unless(ConfigError, () => new Routes(parseConfig(config).routes).match("GET", "/a/a"));
      },
    );
  });
});

test("bindings may end in a slash or a newline", () => {
  expect(originUrl({ ORIGIN_URL: " HTTPS://API.test/v1/\n" })).toBe("https://api.test/v1");
  const env = { UPSTASH_REDIS_REST_URL: "https://db.test/\r\n", UPSTASH_REDIS_REST_TOKEN: "token\n" };
  expect(redisAccess(env)).toEqual({ url: "https://db.test", token: "token" });
  expect(webhookKeys("S", "whsec_AQI=\r\nAwQ=\n").map((key) => [...key].join())).toEqual(["1,2", "3,4"]);
});

test("a token pasted with its quotes is named as such", () => {
  const env = { UPSTASH_REDIS_REST_URL: "https://db.test", UPSTASH_REDIS_REST_TOKEN: '"token"' };
  expect(() => redisAccess(env)).toThrow(/UPSTASH_REDIS_REST_TOKEN: .*without quotes/);
});

describe("a purge target", () => {
  const scopes = (target) => scopesOfTarget(parseTarget(target));

  test("means the same with a number for a name, and with one item for a list", async () => {
    await holds(fc.maxSafeInteger(), fc.maxSafeInteger(), (namespace, group) => {
      expect(scopes({ namespace, groups: group })).toEqual([["group", `${group}`, `${namespace}`]]);
    });
  });

  test("names the same URL however it is percent-encoded", async () => {
    const word = fc.string({ unit: "grapheme", minLength: 1 }).map((text) => `w${text}`);
    const everyByte = (text) => Buffer.from(text).toString("hex").replace(/../g, "%$&");
    await holds(fc.tuple(word, word, word), (words) => {
      const urls = (spell, [segment, name, value] = words.map(spell)) => `/${segment}?${name}=${value}`;
      expect(scopes({ urls: `https://shop.test${urls(everyByte)}` })).toEqual(
        scopes({ urls: urls(encodeURIComponent) }),
      );
    });
  });

  test("of any shape is refused, or clears something and no wider than it says", async () => {
    const value = fc.oneof(fc.jsonValue({ maxDepth: 1 }), fc.constantFrom("/a", "", [], null, true, "u1"));
    const key = fc.constantFrom("namespace", "groups", "urls", "all", "soft", "group");
    await holds(fc.dictionary(key, value, { maxKeys: 3 }), (target) => {
      const kinds = unless(TargetError, () => scopes(target))?.map(([kind]) => kind);
      if (!kinds) return;
      expect(kinds).not.toEqual([]);
      expect(kinds.includes("all")).toBe(target.all === true);
      if (kinds.includes("namespace")) expect("groups" in target || "urls" in target).toBe(false);
    });
  });
});
