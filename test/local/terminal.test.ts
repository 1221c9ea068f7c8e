import { expect, onTestFinished, test } from "vitest";
import { ownOriginHelp } from "../../src/node/dev/stack/own-origin.ts";
import { createTerminal } from "../../src/node/dev/stack/terminal.ts";

const help = (CACHE, more) =>
  ownOriginHelp("http://w", {
    vars: { CACHE },
    jwtSecretIsThrowaway: true,
    purgeSecretIsThrowaway: false,
    ...more,
  });
const mine = (path) => ({ path, namespace: "user", ttl: "1m" });
const bySession = { cookie: "sid", lookup: "/me" };
const byToken = { header: "Authorization" };

test.each([
  [undefined, "/"],
  ["not a configuration", "/"],
  [
    { identity: bySession, routes: [{ path: "/login", bypass: true }, mine("/api/*")] },
    "/api/YOUR-PATH -H 'Cookie: sid=YOUR-SESSION'",
  ],
  [
    { identity: byToken, routes: [mine("/a/:id"), mine("/notes")] },
    "/notes -H 'Authorization: Bearer YOUR-TOKEN'",
  ],
  [{ routes: [{ path: "/a", namespace: { header: "X-Key" }, ttl: "1m" }] }, "/a -H 'x-key: YOUR-TOKEN'"],
])("the banner's request is one that is cached: %j", (config, request) => {
  expect(help(config).read).toBe(`curl -i http://w${request}`);
});

test("the banner says what a made-up secret rules out", () => {
  expect(help({ identity: byToken }).notes).toEqual([expect.stringContaining("JWT_SECRET is not set")]);
  expect(help({ identity: byToken }, { jwtSecretIsThrowaway: false }).notes).toEqual([]);
  expect(help({ identity: byToken, jwt: { jwksUrl: "https://a.test/keys" } }).notes).toEqual([]);
  expect(help({ identity: bySession }, { purgeSecretIsThrowaway: true }).notes).toEqual([
    expect.stringContaining(">> .dev.vars"),
  ]);
});

test("a reason that can be mended is explained once", () => {
  const lines = [];
  const terminal = createTerminal((line) => lines.push(line));
  onTestFinished(terminal.close);
  for (const detail of ["route", "stream", "no-credential", "no-credential"])
    terminal.show({
      event: "request",
      method: "GET",
      path: "/a",
      status: 200,
      outcome: "pass",
      detail,
      ms: 1,
    });
  expect(lines.filter((line) => !line.startsWith("GET"))).toEqual([
    expect.stringMatching(/no-credential: .*compare the configured cookie/),
  ]);
});
