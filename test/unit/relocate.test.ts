import { expect, test } from "vitest";
import { Relocation } from "../../src/http/relocate.ts";

function moved(name, value, { base = "https://inner.test/v1", mount = "/api" } = {}) {
  const headers = new Headers({ [name]: value });
  new Relocation(base, new URL("https://shop.test/x"), mount).apply(headers);
  return headers.get(name);
}

test.each([
  ["location", "https://inner.test/v1/a?b#c", "https://shop.test/api/a?b#c"],
  ["location", "HTTP://Inner.Test:443/v1", "https://shop.test/api"],
  ["location", "//inner.test/v1/a", "https://shop.test/api/a"],
  ["content-location", "/v1/a", "/api/a"],
  ["operation-location", "https://inner.test/v1/jobs/1", "https://shop.test/api/jobs/1"],
  [
    "link",
    '<https://inner.test/v1/a>; rel="next", </v1/b>',
    '<https://shop.test/api/a>; rel="next", </api/b>',
  ],
  ["refresh", "5; url=https://inner.test/v1/a", "5; url=https://shop.test/api/a"],
  ["www-authenticate", 'Bearer realm="https://inner.test/v1/t"', 'Bearer realm="https://shop.test/api/t"'],
  ["set-cookie", "a=1; Domain=.inner.test; Path=/v1/auth", "a=1; Domain=shop.test; Path=/api/auth"],
])("%s: %s becomes %s", (name, value, expected) => expect(moved(name, value)).toBe(expected));

test.each([
  ["location", "https://inner.test/v10/a"],
  ["location", "https://inner.test:8443/v1/a"],
  ["location", "https://inner.test.evil.test/v1/a"],
  ["location", "https://login.test/?redirect_uri=https://inner.test/v1/back"],
  ["location", "../a"],
  ["access-control-allow-origin", "https://inner.test/v1"],
  ["set-cookie", "back=https://inner.test/v1/a; Path=/"],
  ["constructor", "/v1/a"],
])("%s: %s stays", (name, value) => expect(moved(name, value)).toBe(value));

test("a path alone gains the mount once, and never turns into a host", () => {
  const atRoot = { base: "https://inner.test" };
  expect([moved("location", "/a", atRoot), moved("location", "/api/a", atRoot)]).toEqual([
    "/api/a",
    "/api/a",
  ]);
  expect(moved("location", "/v1//evil.test", { mount: "" })).toBe("https://shop.test//evil.test");
});
