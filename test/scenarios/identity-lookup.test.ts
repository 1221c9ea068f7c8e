// The identity lookup: its cost, its failures, its cookies and its races.
import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, test } from "vitest";
import { gate } from "../support/gate.ts";
import { bearer, isHit, sideServer } from "./fixtures.ts";
import { as, BY_COOKIE, sessionApp } from "./sessions.ts";
import { atOnce, detail, eventually } from "./traffic.ts";

describe("its cost", () => {
  test("is one call for a session, whatever the URLs, the isolates and the concurrency", async () => {
    const { t, app, read } = await sessionApp();
    app.lookup = (_, answer) => sleep(50, answer);
    await atOnce(20, (n) => t.a.get(`/api/${n % 5}`, as("laptop")));
    await t.settled();
    expect(isHit(await read({ cookie: "sid=laptop; _ga=1; theme=dark" }, "/api/1", t.b))).toBe(true);
    await read(as("laptop"), "/api/9", t.b);
    expect(app.lookups).toBe(1);
  });

  test.each(["/api/notes", "/team/notes"])("a hit of %s is one command", async (path) => {
    const { t, read } = await sessionApp();
    await read(as("laptop"), path);
    t.gateway.reset();
    expect(isHit(await read(as("laptop"), path))).toBe(true);
    expect(t.gateway.trips.map(({ commands }) => commands.map(([name]) => name))).toEqual([["MGET"]]);
  });

  test("a write causes one more for its writer, and one for each teammate who reads", async () => {
    const { app, write, everybody } = await sessionApp();
    const cleared = await everybody();
    app.lookups = 0;
    await write(as("laptop"));
    expect([await cleared(), await cleared(), app.lookups]).toEqual([["laptop", "phone", "bob"], [], 3]);
  });

  test("after a teammate's write it follows the fill", async () => {
    const { t, read, write } = await sessionApp();
    await read(as("bob"));
    await write(as("laptop"));
    t.origin.calls.length = 0;
    const hits = [await read(as("bob")), await read(as("bob")), await read(as("bob"))].map(isHit);
    expect([hits, t.origin.calls.map(({ url }) => url)]).toEqual([
      [false, true, true],
      ["/api/notes", "/me"],
    ]);
  });
});

test("a session revoked behind our back reads its entries until the ttl, and no longer", async () => {
  const { app, read } = await sessionApp({ identity: { ...BY_COOKIE, ttl: "2s" } });
  await read(as("laptop"));
  delete app.sessions.laptop;
  expect(isHit(await read(as("laptop")))).toBe(true);
  await sleep(2000);
  expect(await read(as("laptop"))).toMatchObject({ status: 401 });
});

test("it is sent the request's headers but for its conditions, and only the names are stored", async () => {
  const { t, read } = await sessionApp();
  await read(
    as("laptop", { "x-org": "zeta", range: "bytes=0-1", "if-none-match": '"1"', apikey: "k" }),
    "/api/notes?a=1",
  );
  const { method, headers } = t.origin.calls.find(({ url }) => url === "/me");
  expect([method, headers.cookie, headers.apikey]).toEqual(["GET", "theme=dark; sid=laptop", "k"]);
  expect(Object.keys(headers).filter((name) => /^(x-org|range|if-)/.test(name))).toEqual(["x-org"]);
  const keys = await t.redis.keys("*");
  expect(String([keys, await t.redis.mget(keys), t.a.logs])).not.toMatch(/secret\.test|laptop/);
});

describe.each([
  ["answers 500", () => ({ status: 500 }), "it answered 500"],
  ["answers HTML", () => "<html>secret", "not JSON"],
  ["names an object", () => '{"user":{"id":{"secret":1}}}', "user.id is neither"],
  ["names such a tenant", () => '{"user":{"id":1},"org":[{"secret":1}]}', "org is neither"],
  ["is too large", () => JSON.stringify({ user: { id: "ann" }, secret: "x".repeat(300_000) }), "too large"],
  ["hangs", () => gate().wait(), "timeout"],
  ["stalls in its body", (_, __, res) => void res.write("{"), "timeout"],
])("a lookup that %s", (_, failure, cause) => {
  test("lets no entry out, is logged with its cause, and makes a write clear more", async () => {
    const { t, app, read, write, warm } = await sessionApp({
      identity: { ...BY_COOKIE, ttl: 0 },
      top: { originTimeout: "500ms" },
    });
    const cleared = await warm({ ann: as("phone"), cy: as("cy") });
    expect(await cleared()).toEqual([]);
    const working = app.lookup;
    app.lookup = failure;
    const response = await read(as("phone"));
    expect([response.status, isHit(response), detail(response)]).toEqual([
      200,
      false,
      "identity-unavailable",
    ]);
    await eventually(() => t.a.logs.join()).toContain(cause);
    expect(t.a.logs.join()).not.toContain("secret");
    await write(as("laptop"));
    app.lookup = working;
    expect(await cleared()).toEqual(["ann", "cy"]);
  });
});

test.each([
  { status: 401 },
  { status: 403 },
  { status: 302, headers: { location: "/login" } },
  { body: "{}" },
  { body: '{"user":null}' },
  { body: '{"id":1}' },
])("the answer %j means nobody", async (answer) => {
  const { app, read } = await sessionApp();
  app.lookup = () => answer;
  expect(detail(await read(as("laptop")))).toBe("nobody");
});

test("while the key set is down, reads pass and a write still clears its user", async () => {
  const keys = await sideServer((_, res) => res.writeHead(500).end());
  const identity = [BY_COOKIE, { header: "authorization" }];
  const { read, write, warm } = await sessionApp({ identity, top: { jwt: { jwksUrl: keys.url } } });
  const part = (value) => Buffer.from(JSON.stringify(value)).toString("base64url");
  const token = bearer(`${part({ alg: "RS256" })}.${part({ sub: "ann" })}.AAAA`);
  const cleared = await warm({ ann: as("phone") });
  expect(detail(await read(token))).toBe("identity-unavailable");
  await write(token);
  expect(await cleared()).toEqual(["ann"]);
});

test("without Redis, reads and writes reach the origin, and the isolate that wrote serves nothing old afterwards", async () => {
  const { t, read, write } = await sessionApp();
  const before = await read(as("phone"));
  t.gateway.intercept = ({ res }) => res.destroy();
  expect(detail(await t.a.get("/api/notes", as("bob")))).toBe("redis-unavailable");
  expect(detail(await write(as("laptop"), "/api/notes", t.a))).toBe("clear-failed");
  t.gateway.intercept = undefined;
  await t.a.purge({ namespace: "closes the breaker" });
  expect((await t.a.get("/api/notes", as("phone"))).text).not.toBe(before.text);
});

describe("cookies", () => {
  test("a rolling session is renewed by each lookup, and its responses are stored without the cookie", async () => {
    const { app, read } = await sessionApp({ identity: { ...BY_COOKIE, ttl: "1500ms" } });
    const renewing = (source) => (_, answer) => ({
      ...answer,
      headers: { "set-cookie": `sid=laptop; Max-Age=60; By=${source}` },
    });
    Object.assign(app, { lookup: renewing("lookup"), read: renewing("read") });
    const responses = [await read(as("laptop")), await read(as("laptop"))];
    await sleep(1500);
    responses.push(await read(as("laptop")), await read(as("laptop")));
    expect(responses.map((one) => [isHit(one), one.headers["set-cookie"]?.join().split("By=")[1]])).toEqual([
      [false, "read"],
      [true, undefined],
      [true, "lookup"],
      [true, undefined],
    ]);
  });

  test("a cookie that the lookup issues in place of the old one reads the same entries, with no further lookup", async () => {
    const { app, read } = await sessionApp();
    app.sessions.reissued = app.sessions.laptop;
    app.lookup = (_, answer) => ({ ...answer, headers: { "set-cookie": "sid=reissued" } });
    expect((await read(as("laptop"))).headers["set-cookie"]).toEqual(["sid=reissued"]);
    expect([isHit(await read(as("reissued"))), app.lookups]).toEqual([true, 1]);
  });

  test("any other cookie keeps a response from being stored", async () => {
    const { app, read } = await sessionApp();
    app.read = (_, answer) => ({ ...answer, headers: { "set-cookie": ["sid=laptop", "cart=1"] } });
    expect(detail(await read(as("laptop")))).toBe("set-cookie");
  });
});

describe.each([
  ["its first", false],
  ["a later one", true],
])("a lookup in flight, %s,", (_, known) => {
  /** Holds back the answer of `sid`'s next lookup, which the origin has already made. */
  async function stalledLookup(sid, path) {
    const world = await sessionApp();
    const { t, app, read } = world;
    if (known) {
      await read(as(sid), path);
      await t.b.purge({ namespace: app.sessions[sid].user });
    }
    const stall = gate();
    const working = app.lookup;
    app.lookup = (_, answer) => {
      app.lookup = working;
      return stall.wait().then(() => ({ ...answer, headers: { "set-cookie": `sid=${sid}` } }));
    };
    const early = t.a.get(path, as(sid));
    await stall.reached;
    return { ...world, stall, early };
  }

  test("cannot undo a sign-out, here or in the browser", async () => {
    const { t, app, read, write, stall, early } = await stalledLookup("laptop", "/team/notes");
    app.write = () => delete app.sessions.laptop && { headers: { "set-cookie": "sid=; Max-Age=0" } };
    await write(as("laptop"), "/auth/sign-out");
    await read(as("bob"), "/team/notes", t.b);
    const late = t.a.get("/team/notes", as("laptop"));
    await t.settled();
    stall.open();
    expect([(await early).headers["set-cookie"], (await late).status]).toEqual([undefined, 401]);
    for (const isolate of t.isolates)
      expect((await read(as("laptop"), "/team/notes", isolate)).status).toBe(401);
  });

  test("cannot undo a removal from a tenant", async () => {
    const { t, app, read, write, stall, early } = await stalledLookup("bob", "/team/notes");
    app.sessions.bob.org = "elsewhere";
    await write(as("laptop"), "/auth/remove");
    stall.open();
    await early;
    expect((await read(as("laptop"), "/team/notes")).text).toContain("in acme");
    for (const isolate of t.isolates)
      expect((await read(as("bob"), "/team/notes", isolate)).text).toContain("in elsewhere");
  });
});

test("a read between a switch's commit and its clear does not put the new tenant's data in the old one's entry", async () => {
  const { t, app, read, write } = await sessionApp();
  await read(as("laptop"));
  const answer = gate();
  app.write = () => {
    app.sessions.laptop.org = "zeta";
    return answer.wait().then(() => "switched");
  };
  const switching = write(as("laptop"), "/auth/switch");
  await answer.reached;
  expect((await read(as("laptop"), "/team/notes")).text).toContain("in zeta");
  expect((await read(as("bob"), "/team/notes")).text).toContain("in acme");
  answer.open();
  await switching;
  await read(as("bob"), "/team/notes");
  expect(isHit(await read(as("bob"), "/team/notes", t.b))).toBe(true);
});

test("a fill beside a lookup that names another tenant is not stored", async () => {
  const { t, app, read } = await sessionApp();
  await read(as("laptop"));
  app.sessions.laptop.org = "zeta";
  await t.b.purge({ namespace: "ann" });
  expect((await read(as("laptop"), "/team/notes")).cacheStatus).not.toContain("stored");
  expect((await read(as("bob"), "/team/notes")).text).toContain("in acme");
});

test("a switch that begins among many other writes of its tenant is guarded after those have ended", async () => {
  const { t, app, read, write } = await sessionApp();
  const [crowd, answer] = [gate(), gate()];
  let arrived = 0;
  app.write = (req) => {
    if (req.url !== "/auth/switch") return ++arrived && crowd.wait().then(() => "written");
    return answer.wait().then(() => "switched");
  };
  const others = atOnce(30, () => write(as("bob")));
  await eventually(() => arrived).toBe(30);
  const switching = write(as("laptop"), "/auth/switch");
  await answer.reached;
  crowd.open();
  await others;
  await read(as("laptop"));
  app.sessions.laptop.org = "zeta";
  await read(as("laptop"), "/team/notes");
  expect((await read(as("bob"), "/team/notes", t.b)).text).toContain("in acme");
  answer.open();
  await switching;
});

test.each([
  ["a token", (t) => bearer(t.jwt({ sub: "di", org: "acme" }))],
  ["a member of several tenants", () => as("both")],
])("a member who is being moved by %s does not fill the old tenant's entry", async (_, admin) => {
  const { t, app, read, write } = await sessionApp({
    identity: [BY_COOKIE, { header: "authorization", tenant: "org" }],
  });
  app.sessions.both = { user: "di", org: ["acme", "labs"] };
  await read(as("laptop"));
  const answer = gate();
  app.write = () => {
    app.sessions.laptop.org = "zeta";
    return answer.wait().then(() => "moved");
  };
  const moving = write(admin(t), "/auth/move");
  await answer.reached;
  await read(as("laptop"), "/team/notes");
  const { text } = await read(as("bob"), "/team/notes");
  answer.open();
  await moving;
  expect(text).toContain("in acme");
});

describe("a tenant field that nobody has", () => {
  const complaints = (t) => t.a.logs.filter((line) => line.includes("no user so far has"));

  test.each([
    ["is logged once, at the second user", "organ", [0, 0, 1, 1]],
    ["is not logged where it is there", "org", [0, 0, 0, 0]],
  ])("%s", async (_, tenant, expected) => {
    const { t, read } = await sessionApp({ identity: { ...BY_COOKIE, tenant } });
    const counts = [];
    for (const sid of ["laptop", "phone", "bob", "cy"]) {
      await read(as(sid));
      counts.push(complaints(t).length);
    }
    expect(counts).toEqual(expected);
  });

  test.each([
    [{ org: "acme" }, 1],
    [{ team: null }, 0],
  ])("in tokens with %j is logged %i times", async (claims, times) => {
    const { t, read } = await sessionApp({ identity: { header: "authorization", tenant: "team" } });
    for (const sub of ["ann", "bob", "cy"]) await read(bearer(t.jwt({ sub, ...claims })));
    expect(complaints(t)).toHaveLength(times);
  });
});
