// Apps whose cookies and headers might keep their users from getting hits.
import { describe, expect, test } from "vitest";
import { at, json, SLOW } from "../cli/run.ts";
import { hasRedisServer, startDedicatedRedis } from "../support/redis.ts";
import { untilTestEnds } from "../support/scenario.ts";
import { bearer, isHit } from "./fixtures.ts";
import { as, BY_COOKIE, NO_TENANT, ROUTES, sessionApp } from "./sessions.ts";
import { detail, eventually } from "./traffic.ts";

describe.each([BY_COOKIE, NO_TENANT])("a cookie that is encrypted anew on each response", (identity) => {
  async function rotating() {
    const world = await sessionApp({ identity, routes: [{ ...ROUTES[2], setCookie: "strip" }] });
    const { app } = world;
    const renewing = ({ headers, n }, answer = {}) => {
      app.sessions[`c${n}`] = app.sessions[/sid=(\w+)/.exec(headers.cookie)[1]];
      return { ...answer, headers: { vary: "Cookie", "set-cookie": [`sid=c${n}`, `XSRF-TOKEN=${n}`] } };
    };
    Object.assign(app, { read: renewing, lookup: renewing, write: (req) => renewing(req) });
    return world;
  }

  test("gets hits in every isolate, and never costs more than one call of the origin for a read", async () => {
    const { t, browser } = await rotating();
    const ann = browser("laptop");
    const hits = [];
    for (const n of [1, 1, 2, 3, 1, 2, 3, 3]) hits.push(isHit(await ann.get(`/api/${n}`)));
    expect(hits).toEqual([false, true, false, false, true, true, true, true]);
    expect(t.origin.calls.map(({ url }) => url)).toEqual(["/api/1", "/me", "/api/2", "/api/3", "/me"]);
  });

  test("keeps what a page has fetched at once, whichever of the cookies the browser is left with", async () => {
    const { browser } = await rotating();
    const ann = browser("laptop");
    await Promise.all([1, 2, 3].map((n) => ann.get(`/api/${n}`)));
    for (const n of [1, 2, 3]) expect(isHit(await ann.get(`/api/${n}`))).toBe(true);
  });

  test("is cleared by its own write, and by another device's", async () => {
    const { browser } = await rotating();
    const [laptop, phone] = [browser("laptop"), browser("phone")];
    await laptop.get("/api/notes");
    for (const writer of [laptop, phone]) {
      expect(isHit(await laptop.get("/api/notes"))).toBe(true);
      await writer.send("POST", "/api/notes");
      expect(isHit(await laptop.get("/api/notes"))).toBe(false);
    }
  });
});

test("a rolling session keeps its entries through responses off the cached routes", async () => {
  const { app, read } = await sessionApp();
  app.lookup = app.read = (_, answer) => ({ ...answer, headers: { "set-cookie": "sid=laptop" } });
  await read(as("laptop"));
  for (const path of ["/auth/csrf", "/index.html"]) await read(as("laptop"), path);
  expect([isHit(await read(as("laptop"))), app.lookups]).toEqual([true, 2]);
});

test.each(["/api/notes", "/team/notes"])(
  "Vary: Cookie on %s counts no harmless cookie, and every other",
  async (path) => {
    const { app, read } = await sessionApp();
    app.read = (_, answer) => ({ ...answer, headers: { vary: "Cookie" } });
    const hits = [];
    for (const cookie of ["_ga_X=1", "_ga_X=2", "_ga_X=3; lang=de", "lang=de", "_ga_X=4"])
      hits.push(isHit(await read({ cookie: `sid=laptop; ${cookie}` }, path)));
    expect(hits).toEqual([false, true, false, true, true]);
    expect(isHit(await read({ cookie: "sid=bob" }, path))).toBe(false);
  },
);

test.each(["origin", "referer", "x-parse-application-id"])(
  "an origin that takes the cookie only beside %s gives hits",
  async (name) => {
    const { app, read } = await sessionApp();
    app.lookup = app.read = ({ headers }, answer) => (headers[name] ? answer : { status: 401 });
    expect((await read(as("laptop"))).status).toBe(401);
    const page = as("laptop", { [name]: "https://app.test" });
    await read(page);
    expect(isHit(await read(page))).toBe(true);
  },
);

test("doctor shows the status of a lookup that knows nobody", SLOW, async () => {
  const { t, app } = await sessionApp();
  app.lookup = () => ({ status: 403 });
  const { checks } = await json(["doctor", "/api/notes", "-H", "Cookie: sid=laptop"], at(t));
  expect(checks.find(({ name }) => name === "caller")).toMatchObject({
    message: expect.stringContaining("/me answered 403"),
    fix: expect.stringMatching(/^If the credential is valid.*Origin or Referer/),
  });
});

describe.each([
  ["header", "x-nonce", "ignoreHeaders", (n) => as("laptop", { "x-nonce": `hunter${n}` })],
  ["cookie", "seen", "ignoreCookies", (n) => ({ cookie: `sid=laptop; theme=dark; seen=hunter${n}` })],
])("a %s that is new in each request", (kind, name, setting, request) => {
  test("is named by the log and by doctor, and soon costs no more lookups", SLOW, async () => {
    const { t, app, read } = await sessionApp();
    const responses = [];
    for (let n = 0; n < 12; n++) responses.push(await read(request(n)));
    expect([app.lookups, detail(responses.at(-1))]).toEqual([7, "changing-key"]);
    const complaints = () =>
      t.a.logs.filter((line) => line.includes('"where":"key"')).map((line) => JSON.parse(line).message);
    await eventually(complaints).toEqual([
      expect.stringMatching(`${kind} "${name}" .* /api/\\* .* ${setting}$`),
    ]);

    const options = Object.entries(request(0)).flatMap(([header, value]) => ["-H", `${header}: ${value}`]);
    const { checks } = await json(["doctor", "/api/notes", ...options], at(t));
    expect(checks.find((check) => check.name === "caller")).toMatchObject({
      status: "warning",
      message: expect.stringContaining(`${kind} "${name}"`),
      fix: expect.stringContaining(setting),
    });
    expect(t.a.logs.join() + JSON.stringify(checks)).not.toContain("hunter");
  });
});

test("such a header is named beside a token too, and one that has a few values is not", async () => {
  const { t, read } = await sessionApp({ identity: { header: "authorization" }, routes: [ROUTES[2]] });
  const token = bearer(t.jwt({ sub: "ann" }));
  for (let n = 0; n < 6; n++) await read({ ...token, "x-tab": n % 2, "x-nonce": n });
  await eventually(() => t.a.logs.join()).toContain("x-nonce");
  expect(t.a.logs.join()).not.toContain("x-tab");
});

test.skipIf(!hasRedisServer)(
  'under "strict" a full database still gives hits, and a write still clears',
  async () => {
    const redis = await untilTestEnds(startDedicatedRedis({ "maxmemory-policy": "noeviction" }));
    const { t, read, write } = await sessionApp({ redis: redis.url, top: { consistency: "strict" } });
    await read(as("laptop"));
    await t.redis.config("SET", "maxmemory", 1);
    for (const isolate of t.isolates)
      expect(isHit(await read(as("laptop"), "/api/notes", isolate))).toBe(true);
    await write(as("bob"));
    expect(isHit(await read(as("laptop")))).toBe(false);
  },
);
