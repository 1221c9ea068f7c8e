import { parseList } from "structured-headers";
import { describe, expect, test } from "vitest";
import {
  BROKEN,
  detail,
  eventually,
  expired,
  httpDate,
  patient,
  RESET,
  saying,
  scripts,
  sharedScenario,
} from "./traffic.ts";

const { add, calls, origin } = scripts();
const t = sharedScenario({ config: patient, origin });

/** A URL with these answers, of which the first has been fetched. */
async function primed(...answers) {
  const path = add(...answers);
  await t.a.get(path);
  return path;
}

describe("CDN-Cache-Control (RFC 9213)", () => {
  test.each([
    ["max-age=60", { "cache-control": "no-store" }, "1"],
    ["max-age=60", { "cache-control": "private, max-age=0", expires: "0" }, "1"],
    ["other, max-age=99999999999;unit=s", {}, "1"],
    ["max-age=60, no-store=?0", {}, "1"],
    ["max-age=60", { age: "61" }, "2"],
    ["max-age=0", { "cache-control": "max-age=60" }, "2"],
    ["no-store", { "cache-control": "max-age=60" }, "2"],
    ["private", { "cache-control": "max-age=60" }, "2"],
    ["no-cache", { "cache-control": "max-age=60" }, "2"],
    ["public", { "cache-control": "max-age=60", expires: httpDate(3600) }, "2"],
    ["", { "cache-control": "max-age=60" }, "1"],
    ["max-age=60, &", { "cache-control": "no-store" }, "2"],
    ['max-age="60"', { "cache-control": "no-store" }, "2"],
    ["max-age=0.5", { "cache-control": "max-age=60" }, "1"],
  ])("%j beside %j: the second answer is number %s", async (value, others, number) => {
    const { text, headers } = await t.a.get(
      await primed({ headers: { "cdn-cache-control": value, ...others } }),
    );
    expect([text, headers["cdn-cache-control"]]).toEqual([number, value]);
    expect(headers["cache-control"]).toBe(others["cache-control"]);
  });
});

describe("freshness", () => {
  test.each([
    ["s-maxage over max-age", saying("max-age=10, s-maxage=600"), 600],
    ["max-age over Expires", saying("max-age=600", { expires: httpDate(9000) }), 600],
    ["an invalid Age", saying("max-age=600", { age: "300.0" }), 600],
    ["the first Age", saying("max-age=600", { age: ["200", "500"] }), 400],
    ["an old Date", () => saying("max-age=600", { date: httpDate(-301) }), 300],
    ["a Date in the future", saying("max-age=600", { date: httpDate(9000) }), 600],
    ["Expires less Date", () => ({ headers: { date: httpDate(9000), expires: httpDate(9600) } }), 600],
    ["a tenth of the time unchanged", () => ({ headers: { "last-modified": httpDate(-6000) } }), 600],
    ["a day at most by guess", { headers: { "last-modified": httpDate(-1e8) } }, 86_400],
  ])("%s", async (_, answer, seconds) => {
    const { cacheStatus } = await t.a.get(await primed(answer));
    const ttl = Number(/hit; ttl=(\d+)/.exec(cacheStatus)?.[1]);
    expect(ttl).toBeGreaterThan(seconds - 30);
    expect(ttl).toBeLessThanOrEqual(seconds);
  });

  test.each(["0", "2100-01-01T00:00:00Z", "Fri, 01 Jan 2100 00:00:00 UTC"])(
    "Expires: %s is past",
    async (expires) => {
      const path = await primed({ headers: { expires, "last-modified": httpDate(-1e6) } });
      expect((await t.a.get(path)).text).toBe("2");
    },
  );
});

describe("what is not stored, and why", () => {
  const manyGroups = Array.from({ length: 1001 }, (_, index) => `g${index}`).join(" ");
  test.each([
    ["no-store", saying("max-age=60, no-store")],
    ["private", saying('max-age=60, private="x-user"')],
    ["set-cookie", saying("public, max-age=60", { "set-cookie": "a=1" })],
    ["vary-star", saying("max-age=60", { vary: "a, *" })],
    ["stream", saying("max-age=60", { "content-type": "Text/Event-Stream; charset=utf-8" })],
    ["no-freshness", {}],
    ["status", { status: 302, headers: { "last-modified": httpDate(-1e6) } }],
    ["status", saying("max-age=60", {}, 429)],
    ["status", saying("max-age=60", { "content-range": "bytes 0-0/9" }, 206)],
    ["status", saying("max-age=60, must-understand", {}, 299)],
    ["bad-groups", saying("max-age=60", { "cache-groups": '"open' })],
    ["too-many-groups", saying("max-age=60", { "surrogate-key": manyGroups })],
    ["authorization", saying("max-age=60"), { authorization: "a" }],
    ["authorization", saying("public", { "last-modified": httpDate(-1e6) }), { authorization: "a" }],
    ["authorization", saying("must-revalidate, max-age=0", { etag: '"x"' }), { authorization: "a" }],
    ["cookie", { headers: { "last-modified": httpDate(-1e6) } }, { cookie: "a=1" }],
    ["cookie", saying("no-cache", { etag: '"x"' }), { cookie: "a=1" }],
  ])("%s (%#)", async (reason, answer, headers) => {
    const path = add(answer);
    expect((await t.a.get(path, headers)).cacheStatus).toBe(`edgestash; fwd=uri-miss; detail=${reason}`);
    expect((await t.a.get(path, { "cache-control": "max-stale" })).text).toBe("2");
  });

  test("must-understand lifts no-store from a status that we know", async () => {
    for (const status of [200, 404]) {
      const path = await primed(saying("max-age=60, must-understand, no-store", {}, status));
      expect(await t.a.get(path)).toMatchObject({ status, text: "1" });
    }
  });

  test("a request with Authorization reads only what the origin opened to such requests", async () => {
    const headers = { authorization: "a" };
    expect((await t.a.get(await primed(saying("max-age=60")), headers)).text).toBe("2");
    expect((await t.a.get(await primed(saying("public, max-age=60")), headers)).text).toBe("1");
  });
});

describe("request directives", () => {
  test.each([
    ["no-cache", "2", "fwd=request"],
    ["max-age=0", "2", "fwd=request"],
    ["MAX-AGE=100", "2", "fwd=request"],
    ["max-age=400", "1", "hit"],
    ["min-fresh=500", "2", "fwd=request"],
    ["min-fresh=100", "1", "hit"],
    ["max-age=soon", "1", "hit"],
    ["only-if-cached", "1", "hit"],
    ["no-store", "2", "fwd=bypass"],
  ])("%s, on an entry 200 s into 600 s", async (wish, text, status) => {
    const path = await primed(saying("max-age=600", { age: "200" }));
    const response = await t.a.get(path, { "cache-control": wish });
    expect([response.text, response.cacheStatus.split("; ")[1]]).toEqual([text, status]);
    expect((await t.a.get(path)).text).toBe(wish === "no-store" ? "1" : text);
  });

  test.each([
    ["max-stale", "1"],
    ["max-stale=50", "1"],
    ["max-stale=5", "2"],
    ["max-stale, max-age=60", "2"],
  ])("%s, on an entry 10 s stale", async (wish, text) => {
    const path = await primed(expired("max-age=60", 10));
    expect((await t.a.get(path, { "cache-control": wish })).text).toBe(text);
  });

  test("only-if-cached gives 504 and leaves the origin alone", async () => {
    for (const path of [add({}), await primed(expired("max-age=60"))]) {
      const before = calls(path).length;
      const response = await t.a.get(path, { "cache-control": "only-if-cached" });
      expect([response.status, detail(response), calls(path).length]).toEqual([
        504,
        "only-if-cached",
        before,
      ]);
    }
  });

  test.each(["if-match", "if-unmodified-since"])("%s is for the origin to judge", async (name) => {
    const path = await primed(saying("max-age=60"), { status: 412 });
    const response = await t.a.get(path, { [name]: "x" });
    expect([response.status, detail(response), calls(path)[1][name]]).toEqual([412, "precondition", "x"]);
  });
});

describe("stale answers (RFC 5861)", () => {
  const down = { status: 503 };
  const STALE = [200, "stale-if-error"];
  const ERROR = [502, "origin-unreachable"];
  test.each([
    ["max-age=60", 10, RESET, STALE],
    ["max-age=60", 61, RESET, ERROR],
    ["max-age=60", 10, down, [503, "status"]],
    ["max-age=60, must-revalidate", 10, RESET, ERROR],
    ["max-age=60, proxy-revalidate", 10, RESET, ERROR],
    ["max-age=60, no-cache", 10, RESET, ERROR],
    ["s-maxage=60", 10, RESET, ERROR],
    ["max-age=60, stale-if-error=5", 10, RESET, ERROR],
    ["max-age=60, stale-if-error=600", 300, RESET, STALE],
    ["s-maxage=60, stale-if-error=600", 300, down, STALE],
    ["max-age=60, stale-if-error=600, must-revalidate", 10, down, [503, "status"]],
    ["max-age=60, stale-if-error=600", 10, { status: 404 }, [404, "no-freshness"]],
    ["max-age=60, stale-if-error=600", 10, BROKEN, STALE],
  ])("%s, %i s stale, and the origin fails (%#)", async (directives, seconds, failure, outcome) => {
    const response = await t.a.get(await primed(expired(directives, seconds, { etag: '"x"' }), failure));
    expect([response.status, detail(response)]).toEqual(outcome);
    expect(response.text === "1").toBe(outcome === STALE);
  });

  test("a request's stale-if-error widens the window, and its no-cache closes it", async () => {
    const path = await primed(expired("max-age=60", 10), down);
    expect((await t.a.get(path, { "cache-control": "stale-if-error=100" })).text).toBe("1");
    const windowed = await primed(expired("max-age=60, stale-if-error=600"), down);
    expect((await t.a.get(windowed, { "cache-control": "no-cache" })).status).toBe(503);
  });

  test.each(["max-age=60", "s-maxage=60"])("stale-while-revalidate beside %s", async (lifetime) => {
    const path = await primed(expired(`${lifetime}, stale-while-revalidate=600`, 300), saying(lifetime));
    const stale = await t.a.get(path);
    expect(stale.cacheStatus).toMatch(/^edgestash; hit; ttl=-3\d\d; detail=stale-while-revalidate$/);
    expect([stale.text, Number(stale.headers.age) >= 360]).toEqual(["1", true]);
    await eventually(async () => (await t.b.get(path)).text).toBe("2");
    expect(calls(path)).toHaveLength(2);
  });

  test.each(["stale-while-revalidate=5", "stale-while-revalidate=600, must-revalidate"])(
    "%s does not cover an entry 10 s stale",
    async (window) => {
      expect((await t.a.get(await primed(expired(`max-age=60, ${window}`, 10)))).text).toBe("2");
    },
  );
});

describe("revalidation", () => {
  const modified = httpDate(-600);
  const old = expired("max-age=60", 1, { etag: '"x"', "last-modified": modified, "x-a": "1", "x-b": "1" });

  test("a 304 renews the entry and updates its fields, for every isolate", async () => {
    const path = await primed(old, saying("max-age=600", { "x-a": "2", "content-md5": "other" }, 304));
    const renewed = await t.a.get(path, { "if-none-match": '"mine"' });
    expect(renewed.cacheStatus).toBe("edgestash; fwd=stale; fwd-status=304; stored");
    expect(calls(path)[1]).toMatchObject({ "if-none-match": '"x"', "if-modified-since": modified });
    await t.settled();
    for (const { status, text, headers } of [renewed, await t.b.get(path)]) {
      expect([status, text, headers["x-a"], headers["x-b"]]).toEqual([200, "1", "2", "1"]);
      expect(headers["content-md5"]).toBeUndefined();
    }
    expect(calls(path)).toHaveLength(2);
  });

  test.each([saying("no-store", {}, 304), saying("max-age=60", { "set-cookie": "a=1" }, 304)])(
    "a 304 that forbids storing answers its client and ends the entry (%#)",
    async (update) => {
      const path = await primed(old, update, RESET);
      expect(await t.a.get(path)).toMatchObject({ status: 200, text: "1" });
      await t.settled();
      expect((await t.b.get(path)).status).toBe(502);
    },
  );

  test("an ETag that we computed is never sent to the origin", async () => {
    const path = add(expired("max-age=60"));
    await t.a.get(path, { "if-none-match": (await t.a.get(path)).headers.etag });
    expect(calls(path).map((headers) => headers["if-none-match"])).toEqual([undefined, undefined]);
  });
});

describe("ranges", () => {
  const modified = httpDate(-600);
  const digits = (headers) => ({ ...saying("max-age=60", headers), body: "0123456789" });
  test.each([
    ["bytes=2-4", [206, "234", "bytes 2-4/10"]],
    ["Bytes=8-99", [206, "89", "bytes 8-9/10"]],
    ["bytes=-99", [206, "0123456789", "bytes 0-9/10"]],
    ["bytes=10-", [416, "", "bytes */10"]],
    ["bytes=-0", [416, "", "bytes */10"]],
  ])("%s", async (range, outcome) => {
    const path = await primed(digits());
    const { status, text, headers } = await t.a.get(path, { range });
    expect([status, text, headers["content-range"]]).toEqual(outcome);
    expect(calls(path)).toHaveLength(1);
  });

  test.each([
    ['"x"', { etag: '"x"' }, 206],
    ['"y"', { etag: '"x"' }, 200],
    ['W/"x"', { etag: 'W/"x"' }, 200],
    ['"x"', { etag: 'W/"x"' }, 200],
    [modified, { "last-modified": modified }, 206],
    [httpDate(-300), { "last-modified": modified }, 200],
    [httpDate(60), { "last-modified": httpDate(60), date: httpDate(60) }, 200],
  ])("If-Range (%#)", async (validator, headers, status) => {
    const response = await t.a.get(await primed(digits(headers)), {
      range: "bytes=0-1",
      "if-range": validator,
    });
    expect([response.status, response.text]).toEqual([status, status === 206 ? "01" : "0123456789"]);
  });

  test("no cache nearer the client may keep a 416", async () => {
    const path = await primed(digits({ "cdn-cache-control": "max-age=60" }));
    const { headers } = await t.a.get(path, { range: "bytes=99-" });
    expect([headers["cache-control"], headers["cdn-cache-control"]]).toEqual(["no-store", undefined]);
  });

  test("a 304, a HEAD and a status other than 200 outrank a range", async () => {
    const [path, range] = [await primed(digits({ etag: '"x"' })), "bytes=0-1"];
    expect((await t.a.get(path, { range, "if-none-match": '"x"' })).status).toBe(304);
    expect((await t.a.send("HEAD", path, { headers: { range } })).status).toBe(200);
    const gone = await t.a.get(await primed({ ...digits(), status: 404 }), { range, "if-none-match": "*" });
    expect([gone.status, gone.text]).toEqual([404, "0123456789"]);
  });

  test("the range of what cannot be stored is left to the origin", async () => {
    const path = add((req) => (req.headers.range ? { status: 206, body: "01" } : { body: "0123456789" }));
    for (const reason of ["no-freshness", "uncacheable"]) {
      const response = await t.a.get(path, { range: "bytes=0-1" });
      expect([response.status, response.text, detail(response)]).toEqual([206, "01", reason]);
    }
    expect(calls(path)).toHaveLength(2);
  });

  test.each(["bytes=4-2", "bytes=0-1,4-5", "items=10-19", "10-19"])(
    "so is %s, though the whole is stored",
    async (range) => {
      const path = await primed((req) =>
        req.headers.range ? { status: 206, body: req.headers.range } : digits(),
      );
      const response = await t.a.get(path, { range });
      expect([response.status, response.text, detail(response)]).toEqual([206, range, "range"]);
    },
  );
});

describe("Vary", () => {
  test.each([
    ["en, de;q=0.5", "DE ; q=0.50,EN;q=1", undefined, "1"],
    ["en, de;q=0.5", "de, en;q=0.5", undefined, "2"],
    ["de-CH, de;q=0.9", "fr;q=0.5, de", "de", "1"],
    ["de-CH, de;q=0.9", "fr, de;q=0.5", "de", "2"],
    ["de-CH, de;q=0.9", "fr, de", "de", "2"],
    ["de-CH, de;q=0.9", "de;q=0", "de", "2"],
    ["de-CH, de;q=0.9", "de", "de, fr", "2"],
  ])("Accept-Language %j, then %j, with Content-Language %j", async (first, second, language, text) => {
    const path = add(saying("max-age=60", { vary: "Accept-Language", "content-language": language }));
    await t.a.get(path, { "accept-language": first });
    await t.settled();
    expect((await t.b.get(path, { "accept-language": second })).text).toBe(text);
  });

  test.each(["x-a x-b", "x-a; x-b", '"x-a", "x-b"'])(
    "a mistyped %j still separates variants",
    async (vary) => {
      const path = await primed(saying("max-age=60", { vary }));
      const other = await t.a.get(path, { "x-b": "" });
      expect([other.text, other.cacheStatus]).toEqual(["2", "edgestash; fwd=vary-miss; stored"]);
    },
  );

  test("an echoed Origin counts as a variant, even without Vary", async () => {
    const path = add((req) => saying("max-age=60", { "access-control-allow-origin": req.headers.origin }));
    for (const site of ["https://a.test", "https://b.test", "https://a.test"]) {
      expect((await t.a.get(path, { origin: site })).headers["access-control-allow-origin"]).toBe(site);
    }
    expect(calls(path)).toHaveLength(2);
  });
});

describe("invalidation", () => {
  const grouped = (groups) => primed(saying("max-age=60", { "cache-groups": groups }));
  const invalidating = (groups) => add({ headers: { "cache-group-invalidation": groups } });

  test("Cache-Group-Invalidation clears the groups that it names, by their exact case (RFC 9875)", async () => {
    const paths = [await grouped('"a", "b"'), await grouped('"c, d";x=1'), await grouped('"B", "c"')];
    await t.settled();
    await t.b.send("POST", invalidating('"b", "c, d"'));
    const seen = [];
    for (const path of paths) seen.push((await t.a.get(path)).text);
    expect(seen).toEqual(["2", "2", "1"]);
  });

  test.each(["GET", "HEAD", "OPTIONS"])("it is ignored in the answer to a %s", async (method) => {
    const path = await grouped('"safe"');
    await t.a.send(method, invalidating('"safe"'));
    expect((await t.a.get(path)).text).toBe("1");
  });

  test.each([
    ["location", "", "2"],
    ["content-location", ".", "2"],
    ["location", "http://other.test", "1"],
  ])("a write's %s that starts with %j", async (name, start, text) => {
    const path = await primed(saying("max-age=60"));
    await t.settled();
    await t.b.send("POST", add({ status: 201, headers: { [name]: start + path } }));
    expect((await t.a.get(path)).text).toBe(text);
  });
});

test("Cache-Status is a structured list, with our member after the origin's (RFC 9211)", async () => {
  const path = add(saying("max-age=60", { "cache-status": "inner; hit" }));
  for (const parameters of [
    ["fwd", "stored"],
    ["hit", "ttl", "detail"],
    ["hit", "ttl", "detail"],
  ]) {
    const members = parseList((await t.a.get(path)).cacheStatus);
    expect(members.map(([name, given]) => [String(name), [...given.keys()]])).toEqual([
      ["inner", ["hit"]],
      ["edgestash", parameters],
    ]);
  }
});
