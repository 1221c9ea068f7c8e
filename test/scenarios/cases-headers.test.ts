// Headers as real origins and clients write them.
import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, test } from "vitest";
import { scenario } from "../support/scenario.ts";
import { isHit, publicRoute } from "./fixtures.ts";
import {
  atOnce,
  detail,
  expired,
  httpDate,
  patient,
  saying,
  scripts,
  sharedScenario,
  texts,
} from "./traffic.ts";

const { add, calls, origin } = scripts();

describe("on a public route with a ttl", () => {
  const t = sharedScenario({ config: publicRoute({}, patient), origin });

  test.each([
    ['"x"', 'W/"x"', 304],
    ['"x"', '"y" , "x"', 304],
    ['"x"', ['"y"', '"x"'], 304],
    ['"x"', "*", 304],
    ['"x"', '"xx"', 200],
    ['"x"', '"X"', 200],
    ['"x"', '"*"', 200],
    ['W/"x"', '"x"', 304],
    ['"a,b"', '"c","a,b"', 304],
    ['"a,b"', '"a","b"', 200],
    ['"a\\"', '"b\\", "a\\"', 304],
    ["unquoted", "unquoted", 304],
  ])("stored %s, If-None-Match %j: %i", async (etag, tags, status) => {
    const path = add({ headers: { etag } });
    await t.a.get(path);
    const response = await t.a.get(path, { "if-none-match": tags });
    expect([response.status, response.headers.etag, isHit(response)]).toEqual([status, etag, true]);
  });

  test.each([
    ["Mon, 07 Nov 1994 00:00:00 GMT", undefined, 304],
    ["Mon, 07 Nov 1994 00:00:00 GMT", '"wrong"', 200],
    ["Sun, 06 Nov 1994 08:49:37 GMT", undefined, 304],
    ["Sun Nov  6 08:49:37 1994", undefined, 304],
    ["Sun, 06 Nov 1994 08:49:36 GMT", undefined, 200],
    ["Sun, 06 Nov 1994 08:49:36 GMT", '"x"', 304],
    ["2100", undefined, 200],
  ])("If-Modified-Since %s with If-None-Match %s: %i", async (since, tags, status) => {
    const path = add({ headers: { etag: '"x"', "last-modified": "Sun, 06 Nov 1994 08:49:37 GMT" } });
    await t.a.get(path);
    const response = await t.a.get(path, {
      "if-modified-since": since,
      ...(tags && { "if-none-match": tags }),
    });
    expect([response.status, isHit(response)]).toEqual([status, true]);
  });

  test("five callers at once each get their own two cookies, as separate lines", async () => {
    const cookies = (who) => [`id=${who}; Expires=Fri, 01 Jan 2100 00:00:00 GMT`, `csrf=${who}`];
    const path = add((req) => ({ headers: { "set-cookie": cookies(req.headers["x-who"]), etag: '"x"' } }));
    for (const conditions of [{}, { "if-none-match": '"x"' }]) {
      await atOnce(5, async (who) => {
        const { headers } = await t.isolates[who % 2].get(path, { "x-who": `${who}`, ...conditions });
        expect(headers["set-cookie"]).toEqual(cookies(who));
      });
    }
    expect(calls(path)).toHaveLength(10);
  });

  test("repeated, empty and non-ASCII fields are the same from Redis as from the origin", async () => {
    const bytesOf = (text) => Buffer.from(text).toString("latin1");
    const headers = { link: ["<a>", "<b>"], "x-empty": "", "x-name": bytesOf("Zoë 日本") };
    const path = add({ headers, body: Buffer.from("body") });
    const responses = [await t.a.get(path), await t.b.get(path)];
    for (const response of responses)
      expect(response.headers).toMatchObject({ ...headers, link: "<a>, <b>" });
    expect(calls(path)).toHaveLength(1);
  });

  test.each(["Service", "service, Accept-Encoding", ["Other", "SERVICE"]])(
    "Vary: %j keeps variants apart, and a purge of the URL clears them all",
    async (vary) => {
      const path = add({ headers: { vary } });
      async function bodies(isolate, ...services) {
        const responses = [];
        for (const service of services) responses.push(await isolate.get(path, { service }));
        await t.settled();
        return texts(responses);
      }
      expect(await bodies(t.a, "a", "b", "a")).toEqual(["1", "2", "1"]);
      expect(await bodies(t.b, "b", "a")).toEqual(["2", "1"]);
      await t.b.purge({ urls: [path] });
      expect(await bodies(t.a, "a", "b", "a")).toEqual(["3", "4", "3"]);
    },
  );

  test("a URL that starts or stops varying never mixes its answers up", async () => {
    const varying = (req) => ({ headers: { vary: "Service" }, body: req.headers.service });
    const path = add({ body: "same" }, varying, varying, { body: "same again" });
    for (const expected of [
      ["same", "same"],
      ["a", "b"],
      ["same again", "same again"],
    ]) {
      const first = await t.a.get(path, { service: "a" });
      await t.settled();
      expect(texts([first, await t.b.get(path, { service: "b" })])).toEqual(expected);
      await t.settled();
      await t.a.purge({ urls: [path] });
    }
  });

  test.each(["*", "Service, *", ["", "*"]])("Vary: %j never hits", async (vary) => {
    const path = add({ headers: { vary } });
    expect(texts(await atOnce(3, () => t.a.get(path))).sort()).toEqual(["1", "2", "3"]);
  });

  test.each([
    [{}, "no-cache"],
    [{ "last-modified": httpDate(-1e7), expires: httpDate(9000) }, "no-cache"],
    [{ "cache-control": "max-age=9000, immutable", "cdn-cache-control": "max-age=9000" }, "no-cache"],
    [{ "cache-control": "max-age=9000, must-understand, no-store" }, "no-cache"],
    [{ "cache-control": "no-store", "cdn-cache-control": "max-age=9000" }, "no-store"],
  ])(
    "whatever the origin says (%#), a browser asks again and sees a purge at once",
    async (headers, told) => {
      const path = add({ headers });
      const first = await t.a.get(path);
      const revisit = () => t.a.get(path, { "if-none-match": first.headers.etag });
      const unchanged = await revisit();
      await t.b.purge({ urls: [path] });
      const changed = await revisit();
      expect([unchanged.status, changed.status, changed.text]).toEqual([304, 200, "2"]);
      for (const { headers } of [first, unchanged, changed]) {
        expect([headers["cache-control"], headers.expires ?? headers["cdn-cache-control"]]).toEqual([
          told,
          undefined,
        ]);
      }
    },
  );
});

describe("with no route", () => {
  const t = sharedScenario({ config: patient, origin });

  test("max-age=60 with Age: 58 is fetched again after 2 s", async () => {
    const path = add(saying("max-age=60", { age: "58" }));
    expect((await t.a.get(path)).headers.age).toBe("58");
    expect((await t.a.get(path)).text).toBe("1");
    await sleep(2050);
    expect((await t.b.get(path)).text).toBe("2");
  });

  test.each([
    ["Private, MAX-AGE=60", "private"],
    ["max-age=60; private", "private"],
    ["private max-age=60", "private"],
    ['max-age=60, note="open, private', "private"],
    [["max-age=60", "NO-STORE"], "no-store"],
    ["MAX-AGE=60", "memory"],
    ['max-age="60"', "memory"],
    ['note="a, private, b", max-age=60', "memory"],
    ['note="a\\", no-store", max-age=60', "memory"],
    [",, max-age=60 ,", "memory"],
  ])("Cache-Control: %j", async (directives, outcome) => {
    const path = add(saying(directives));
    await t.a.get(path);
    const second = await t.a.get(path);
    expect([detail(second), second.text]).toEqual([outcome, outcome === "memory" ? "1" : "2"]);
  });

  test('no-cache="a, b" keeps those two fields for the client that fetched them', async () => {
    const path = add(saying('No-Cache="A, b", max-age=60', { a: "1", b: "2", c: "3" }));
    const fields = ({ text, headers }) => [text, headers.a, headers.b, headers.c];
    expect(fields(await t.a.get(path))).toEqual(["1", "1", "2", "3"]);
    expect(fields(await t.b.get(path))).toEqual(["1", undefined, undefined, "3"]);
  });

  test.each([
    [expired("max-age=60, private")],
    [expired("max-age=60, no-store")],
    [expired("max-age=60", 1, { "set-cookie": "a=1" })],
    [expired("max-age=60", 1, { vary: "*" })],
    [expired("max-age=60"), { authorization: "a" }],
    [expired("max-age=60, must-revalidate", 1, { etag: '"x"' })],
    [expired("max-age=60, proxy-revalidate", 1, { etag: '"x"' })],
    [expired("s-maxage=60", 1, { etag: '"x"' })],
    [saying("no-cache", { etag: '"x"' })],
    [saying("max-age=0", { etag: '"x"' })],
  ])("max-stale never gets %j", async (answer, headers) => {
    const path = add(answer);
    await t.a.get(path, headers);
    expect((await t.a.get(path, { "cache-control": "max-stale" })).text).toBe("2");
  });
});

test.each([
  ["private", "private"],
  ['Private="x-user", max-age=60', "private"],
])("Cache-Control: %s on a route shared by a tenant's users is not stored", async (directives, reason) => {
  const config = publicRoute({ namespace: { claim: "org", shared: true } }, patient);
  const t = await scenario({ config, origin, isolates: 1 });
  const as = (sub) => ({ authorization: `Bearer ${t.jwt({ sub, org: "acme" })}` });
  const [personal, common] = [add(saying(directives)), add({})];
  expect(detail(await t.a.get(personal, as("u1")))).toBe(reason);
  await t.a.get(common, as("u1"));
  expect(texts([await t.a.get(personal, as("u2")), await t.a.get(common, as("u2"))])).toEqual(["2", "1"]);
});
