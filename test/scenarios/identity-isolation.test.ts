// Nobody gets another user's or another tenant's response, whatever the origin goes by.
import { describe, expect, test } from "vitest";
import { gate } from "../support/gate.ts";
import { hasRedisServer } from "../support/redis.ts";
import { replicated } from "../support/replicated.ts";
import { bearer, isHit } from "./fixtures.ts";
import { as, BY_COOKIE, NO_TENANT, ROUTES, sessionApp } from "./sessions.ts";
import { detail, texts } from "./traffic.ts";

const userOf = ({ text }) => text.split(" ")[0];

describe("two browsers that send one credential, to an origin that goes by their cookies", () => {
  const identity = { header: "authorization", lookup: "/me", user: "user.id" };
  const browser = (sid) => as(sid, bearer("null"));

  test("each get their own answer, and then their own hit", async () => {
    const { read } = await sessionApp({ identity, routes: [ROUTES[2]] });
    const responses = [];
    for (const sid of ["laptop", "bob", "laptop", "bob"]) responses.push(await read(browser(sid)));
    expect(responses.map((one) => [userOf(one), isHit(one)])).toEqual([
      ["ann", false],
      ["bob", false],
      ["ann", true],
      ["bob", true],
    ]);
  });

  test("get neither the other's body nor its cookie when they ask at once", async () => {
    const { t, app } = await sessionApp({ identity, routes: [ROUTES[2]] });
    app.lookup = ({ headers }, answer) =>
      t.settled().then(() => ({ ...answer, headers: { "set-cookie": headers.cookie.split(" ")[1] } }));
    const responses = await Promise.all(["laptop", "bob"].map((sid) => t.a.get("/api/notes", browser(sid))));
    expect(responses.map((one) => [userOf(one), one.headers["set-cookie"]])).toEqual([
      ["ann", undefined],
      ["bob", undefined],
    ]);
  });

  test("clear their own user when they write", async () => {
    const { write, warm } = await sessionApp({ identity, routes: [ROUTES[2]] });
    const cleared = await warm({ phone: browser("phone"), cy: browser("cy") });
    await write(browser("laptop"));
    expect(await cleared()).toEqual(["phone"]);
    await write(bearer("null"), "/sign-in");
    expect(await cleared()).toEqual([]);
  });
});

describe.each([
  ["a session", BY_COOKIE, () => as("laptop")],
  ["a token", { header: "authorization", tenant: "org" }, (t) => bearer(t.jwt({ sub: "ann", org: "acme" }))],
])("the key of %s", (_, identity, credential) => {
  /** Whether a request with `second` is served what one with `first` filled. */
  async function sharing(top) {
    const { t, read } = await sessionApp({ identity, top });
    const own = credential(t);
    const having = ({ cookie, ...more }) => ({
      ...own,
      ...more,
      cookie: [own.cookie, cookie].filter(Boolean).join("; "),
    });
    let n = 0;
    return async (first, second) => {
      await read(having(first), `/api/${++n}`);
      expect(isHit(await read(having(first), `/api/${n}`))).toBe(true);
      return isHit(await read(having(second), `/api/${n}`));
    };
  }

  test("covers every cookie and non-standard header", async () => {
    const shares = await sharing();
    for (const [first, second] of [
      [{ "x-act-as": "bob" }, {}],
      [{ "x-act-as": "bob" }, { "x-act-as": "cy" }],
      [{ "x-act-as": "bob" }, { "x-act-as": "bob", connection: "x-act-as" }],
      [{ x_act_as: "bob" }, { x_act_as: "cy" }],
      [{ "accept-profile": "a" }, { "accept-profile": "b" }],
      [{ "cf-access-client-id": "a" }, { "cf-access-client-id": "b" }],
      [{ cookie: "as=bob" }, { cookie: "as=cy" }],
      [{ cookie: "as=bob; as=cy" }, { cookie: "as=cy; as=bob" }],
      [{ cookie: "_gateway_session=bob" }, { cookie: "_gateway_session=cy" }],
      [{ cookie: "bob" }, { cookie: "cy" }],
      [{ cookie: "_ga=1, as=bob" }, { cookie: "_ga=1" }],
    ])
      expect(await shares(first, second), JSON.stringify(second)).toBe(false);
  });

  test("leaves out the harmless ones, and those that the configuration lists", async () => {
    const shares = await sharing({ ignoreHeaders: ["X-Page-*"], ignoreCookies: "seen_*" });
    const headers = [
      "traceparent",
      "x-request-id",
      "x-csrf-token",
      "cf-ray",
      "referer",
      "sec-fetch-dest",
      "x-page-load",
    ];
    for (const name of headers) expect(await shares({ [name]: "1" }, { [name]: "2" }), name).toBe(true);
    for (const name of ["_ga_X1", "AWSALB", "__cf_bm", "XSRF-TOKEN", "csrftoken", "seen_at"])
      expect(await shares({ cookie: `${name}=1` }, { cookie: `${name}=2` }), name).toBe(true);
    expect(await shares({ cookie: "a=1; b=2" }, { cookie: "b=2; a=1" })).toBe(true);
  });

  test("keeps a credential that the configuration lists as harmless", async () => {
    const shares = await sharing({ ignoreHeaders: "*", ignoreCookies: "*" });
    expect(await shares({ "remote-user": "a" }, { "remote-user": "b" })).toBe(false);
  });
});

/** Ann belongs to acme and zeta, and a request's `X-Org` or its cookie `org` chooses. The others have one tenant. */
async function choosing(options) {
  const world = await sessionApp(options);
  const { app } = world;
  const orgOf = ({ headers }) => {
    const claims =
      headers.authorization && JSON.parse(Buffer.from(headers.authorization.split(".")[1], "base64url"));
    const { user, org } = claims || app.sessions[/sid=(\w+)/.exec(headers.cookie)[1]];
    const chosen = headers["x-org"] ?? /org=(\w+)/.exec(headers.cookie)?.[1] ?? org;
    return user === "ann" || chosen === org ? chosen : undefined;
  };
  const data = (req) => (orgOf(req) ? { body: `of ${orgOf(req)}`, headers: app.headers } : { status: 403 });
  app.lookup = (req, { body }) => JSON.stringify({ ...JSON.parse(body), org: orgOf(req) ?? null });
  Object.assign(app, { read: data, write: data });
  return world;
}

describe("a tenant that a request chooses", () => {
  test.each([{ vary: "X-Org" }, {}])(
    "is refused to a non-member, where the origin says %j",
    async (headers) => {
      const { app, read } = await choosing();
      app.headers = headers;
      const inZeta = { "x-org": "zeta" };
      await read(as("laptop"), "/team/notes");
      expect((await read(as("laptop", inZeta), "/team/notes")).text).toBe("of zeta");
      expect((await read(as("bob", inZeta), "/team/notes")).status).toBe(403);
      expect((await read(as("bob"), "/team/notes")).text).toBe("of acme");
      expect(await read(as("cy", inZeta), "/team/notes")).toSatisfy(
        (one) => isHit(one) && one.text === "of zeta",
      );
    },
  );

  test.each([{ "x-org": "zeta" }, { cookie: "org=zeta" }])(
    "by %j beside a token fills no shared entry",
    async (choice) => {
      const { t, read } = await choosing({
        identity: { header: "authorization", user: "user", tenant: "org" },
      });
      const [ann, bob] = ["ann", "bob"].map((user) => bearer(t.jwt({ user, org: "acme" })));
      await read({ ...ann, ...choice }, "/team/notes");
      expect((await read({ ...bob, ...choice }, "/team/notes")).status).toBe(403);
      expect((await read(bob, "/team/notes")).text).toBe("of acme");
    },
  );

  test("is refused to a non-member where only the origin's Vary shows the choice, and not its lookup", async () => {
    const { app, read } = await choosing();
    Object.assign(app, { headers: { vary: "X-Org" }, lookup: (_, answer) => answer });
    const inZeta = { "x-org": "zeta" };
    await read(as("laptop", inZeta), "/team/notes");
    expect((await read(as("bob", inZeta), "/team/notes")).status).toBe(403);
    expect(isHit(await read(as("laptop", inZeta), "/team/notes"))).toBe(true);
  });

  test("gets the answer of a write-through, which the caller's last tenant does not", async () => {
    const routes = [{ ...ROUTES[1], writeThrough: true, clears: [] }];
    const { t, read } = await choosing({ routes });
    await read({ cookie: "sid=laptop; org=acme" }, "/team/plan");
    await t.a.send("PUT", "/team/plan", { headers: { cookie: "sid=laptop; org=zeta" } });
    expect((await read(as("bob"), "/team/plan")).text).toBe("of acme");
    expect((await read(as("cy"), "/team/plan")).text).toBe("of zeta");
  });
});

describe("a member who is moved to another tenant", () => {
  test.each([
    ["and purged", true, "org=seen"],
    ["behind our back", false, undefined],
  ])("%s gets no expired entry of the old one by a 304", async (_, purged, cookie) => {
    const { t, app, read } = await sessionApp({
      identity: { ...BY_COOKIE, ttl: "1h" },
      routes: [{ ...ROUTES[1], ttl: "1s" }],
    });
    app.read = ({ headers }, answer) =>
      headers["if-none-match"]
        ? { status: 304, headers: { "set-cookie": cookie } }
        : { ...answer, headers: { etag: '"1"' } };
    await read(as("laptop"), "/team/notes");
    await t.advance(2000);
    app.sessions.laptop.org = "zeta";
    if (purged) await t.b.purge({ namespace: "ann" });
    expect((await read(as("laptop"), "/team/notes")).text).toContain("in zeta");
  });

  test("and back, by others' writes, has no own entry left from in between", async () => {
    const { app, read, write } = await sessionApp();
    for (const [by, org] of [
      ["bob", "acme"],
      ["bob", "zeta"],
      ["cy", "acme"],
    ]) {
      app.write = () => Object.assign(app.sessions.laptop, { org }) && "moved";
      await write(as(by), "/auth/move");
      expect((await read(as("laptop"))).text).toContain(`in ${org}`);
    }
  });

  test("behind our back, and reads first, stores nothing", async () => {
    const { app, read } = await sessionApp();
    await read(as("laptop"));
    app.sessions.laptop.org = "zeta";
    const own = await read(as("laptop"), "/team/notes");
    expect([own.text.includes("in zeta"), own.cacheStatus]).toEqual([
      true,
      "edgestash; fwd=bypass; detail=caller-changed",
    ]);
    expect((await read(as("bob"), "/team/notes")).text).toContain("in acme");
  });

  test.each([
    ["Redis loses its keys", (t) => t.redis.flushall()],
    ["Redis cannot be reached", (t) => Object.assign(t.gateway, { intercept: ({ res }) => res.destroy() })],
  ])("stores nothing while the switch is on its way, and %s", async (_, fault) => {
    const { t, app, read, write } = await sessionApp();
    await read(as("laptop"));
    const answer = gate();
    app.write = async () => {
      t.gateway.intercept = undefined;
      app.sessions.laptop.org = "zeta";
      return answer.wait().then(() => "switched");
    };
    await fault(t);
    const switching = write(as("laptop"), "/auth/switch");
    await answer.reached;
    await read(as("laptop"), "/team/notes");
    const { text } = await read(as("bob"), "/team/notes");
    answer.open();
    await switching;
    expect(text).toContain("in acme");
  });

  test("and purged, and moved back during one fetch, stores nothing", async () => {
    const { t, app, read } = await sessionApp();
    const usual = app.read;
    app.read = async () => {
      app.read = usual;
      await t.b.purge({ namespace: "ann" });
      return "ann in zeta";
    };
    expect(detail(await read(as("laptop"), "/team/notes"))).toBe("caller-changed");
    expect((await read(as("bob"), "/team/notes")).text).toContain("in acme");
  });

  test("after the first lookup, and back before the second, stores nothing", async () => {
    const { t, app, read, write } = await sessionApp();
    const usual = app.lookup;
    app.lookup = async (_, answer) => {
      app.lookup = usual;
      app.sessions.laptop.org = "zeta";
      await write(as("bob"), "/auth/move");
      return answer;
    };
    app.read = (_, answer) => Object.assign(app.sessions.laptop, { org: "acme" }) && answer;
    expect((await read(as("laptop"), "/team/notes")).text).toContain("in zeta");
    expect((await read(as("bob"), "/team/notes", t.b)).text).toContain("in acme");
  });
});

describe.each([
  ["with a tenant", BY_COOKIE, ROUTES],
  ["without one", NO_TENANT, [ROUTES[0], ROUTES[2]]],
])("a sign-in that keeps the cookie's value, %s,", (_, identity, routes) => {
  const signsInCy = (app, answer) => Object.assign(app.sessions, { laptop: app.sessions.cy }) && answer;

  test.each([
    ["/auth/callback", 302],
    ["/auth/callback", 200],
    ["/unrouted", 200],
    ["/api/callback", 302],
    ["/api/callback", 200],
  ])("by a GET of %s that answers %i and sets it again, ends the first user's hits", async (path, status) => {
    const { t, app, read } = await sessionApp({ identity, routes });
    for (const isolate of t.isolates) await read(as("laptop"), "/api/notes", isolate);
    app.read = ({ url }, answer) =>
      url === path ? signsInCy(app, { status, headers: { "set-cookie": "sid=laptop" } }) : answer;
    await read(as("laptop"), path, t.b);
    for (const isolate of t.isolates)
      expect(userOf(await read(as("laptop"), "/api/notes", isolate))).toBe("cy");
  });

  test.each(["before", "after"])(
    "during a first fetch, and answered %s it, voids that entry",
    async (when) => {
      const { t, app, read } = await sessionApp({ identity, routes });
      const [fetched, signedIn] = [gate(), gate()];
      app.read = ({ url }, answer) => {
        if (url !== "/auth/callback") return fetched.wait().then(() => answer);
        return signsInCy(app, signedIn.wait()).then(() => ({ headers: { "set-cookie": "sid=laptop" } }));
      };
      const first = read(as("laptop"));
      await fetched.reached;
      const callback = t.b.get("/auth/callback", as("laptop"));
      await signedIn.reached;
      const steps = [() => signedIn.open() ?? callback, () => fetched.open() ?? first];
      for (const step of when === "before" ? steps : steps.reverse()) await step();
      expect(userOf(await read(as("laptop")))).toBe("cy");
    },
  );

  test("makes the next write clear the new user", async () => {
    const { app, write, warm } = await sessionApp({ identity, routes });
    const cleared = await warm({ laptop: as("laptop"), cy: as("cy") });
    app.write = () => signsInCy(app, "signed in");
    await write(as("laptop"), "/auth/sign-in");
    await cleared();
    await write(as("laptop"));
    expect(await cleared()).toEqual(["laptop", "cy"]);
  });

  test("and that we cannot see, leaves nothing under the first user's name", async () => {
    const { t, app, read } = await sessionApp({ identity, routes });
    const ann = app.sessions.laptop;
    await read(as("laptop"), "/api/first");
    signsInCy(app);
    await read(as("laptop"));
    await t.advance(61_000);
    await read(as("laptop"));
    app.sessions.laptop = ann;
    await t.advance(61_000);
    expect(userOf(await read(as("laptop")))).toBe("ann");
  });

  test.skipIf(!hasRedisServer)(
    'by a POST holds in every isolate under "strict", while the replica lags',
    async () => {
      const { t, app, read, write } = await sessionApp({
        identity,
        routes,
        top: { consistency: "strict" },
        start: replicated,
      });
      await read(as("laptop"));
      await t.replica.caughtUp();
      await t.replica.freeze();
      app.write = () => signsInCy(app, "signed in");
      await write(as("laptop"), "/auth/sign-in");
      expect(userOf(await read(as("laptop")))).toBe("cy");
    },
  );
});

describe.each([
  ["a user's route", "user"],
  ["a tenant's route", "tenant"],
  ["a claim's route", { claim: "sub" }],
])("on %s, a token", (_, namespace) => {
  async function tokenApp() {
    const routes = [ROUTES[0], { path: "/api/*", namespace, ttl: "1h" }];
    const world = await sessionApp({ identity: { header: "authorization", tenant: "org" }, routes });
    const revoked = new Set();
    world.app.write = ({ headers }) => revoked.add(headers.authorization) && "signed out";
    world.app.read = ({ headers, n }) => (revoked.has(headers.authorization) ? { status: 401 } : `${n}`);
    const exp = Math.floor(Date.now() / 1000) + 3600;
    return {
      ...world,
      token: (claims) => bearer(world.t.jwt({ sub: "ann", org: "acme", exp, ...claims })),
      exp,
    };
  }

  test("that was revoked at a sign-out reads nothing of the next one's", async () => {
    const { t, read, write, token, exp } = await tokenApp();
    const pairs = [
      [{ iat: 1 }, { iat: 2 }],
      [{ iat: 3, exp: exp + 9000 }, { iat: 4 }],
      [{}, { exp: exp + 1 }],
      ...(namespace === "tenant"
        ? []
        : [
            [
              { iat: 5, jti: "a" },
              { iat: 5, jti: "b" },
            ],
          ]),
    ];
    for (const [old, next] of pairs.map((pair) => pair.map(token))) {
      await read(old);
      await write(old, "/auth/sign-out");
      await read(next);
      for (const isolate of t.isolates) expect((await read(old, "/api/notes", isolate)).status).toBe(401);
      expect(isHit(await read(next))).toBe(true);
    }
  });

  test("that is older and still valid refills the entry once, for both", async () => {
    const { read, token } = await tokenApp();
    const responses = [];
    for (const iat of [2, 1, 2, 1]) responses.push(await read(token({ iat })));
    expect(texts(responses)).toEqual(["1", "2", "2", "2"]);
  });
});

describe("with a cookie that each response renews", () => {
  /** Each cookie is a copy of the session, as Rails and Flask have it. `/api/become/cy` signs Cy in. */
  async function rotating() {
    const world = await sessionApp({ identity: NO_TENANT, routes: [{ ...ROUTES[2], setCookie: "strip" }] });
    const { app } = world;
    const renewing = ({ url, headers, n }, answer) => {
      app.sessions[`c${n}`] =
        app.sessions[/become\/(\w+)/.exec(url)?.[1] ?? /sid=(\w+)/.exec(headers.cookie)[1]];
      return { ...answer, headers: { "set-cookie": `sid=c${n}` } };
    };
    Object.assign(app, { read: renewing, lookup: renewing });
    return world;
  }

  test("a new holder gets nothing of the old one's", async () => {
    const { browser } = await rotating();
    const shared = browser("laptop");
    await shared.get("/api/notes");
    await shared.get("/api/become/cy");
    expect(userOf(await shared.get("/api/notes"))).toBe("cy");
  });

  test("a copy of the old cookie gets nothing of the new holder's, however often it is renewed", async () => {
    const { browser } = await rotating();
    const shared = browser("laptop");
    await shared.get("/api/first");
    const copy = browser(shared.cookies.sid);
    await shared.get("/api/become/cy");
    expect(userOf(await shared.get("/api/notes"))).toBe("cy");
    for (const n of [1, 2, 3]) await copy.get(`/api/${n}`);
    expect(userOf(await copy.get("/api/notes"))).toBe("ann");
  });

  test("a response that removes the cookie is not stored", async () => {
    const { app, read } = await rotating();
    app.read = (_, answer) => ({ ...answer, headers: { "set-cookie": "sid=; Max-Age=0" } });
    expect(detail(await read(as("laptop"), "/api/sign-out"))).toBe("set-cookie");
  });
});

describe("a member whom a teammate's write moves to another tenant", () => {
  const placeOf = ({ text }) => text.split(" ")[2];

  test("keeps nothing that was fetched before the move and named after it", async () => {
    const { app, read, write } = await sessionApp();
    await read(as("bob"));
    await write(as("laptop"));
    app.read = (_, answer) => {
      app.sessions.bob.org = "zeta";
      return answer;
    };
    const during = await read(as("bob"), "/api/new");
    await write(as("laptop"), "/auth/remove");
    const after = await read(as("bob"), "/api/new");
    expect([placeOf(during), detail(during), placeOf(after)]).toEqual(["acme", "caller-changed", "zeta"]);
  });

  test("is not served the other tenant's data when moved back", async () => {
    const { app, read, write } = await sessionApp({ identity: { ...BY_COOKIE, ttl: "1ms" } });
    await read(as("bob"));
    app.sessions.bob.org = "zeta";
    expect(placeOf(await read(as("bob"), "/api/new"))).toBe("zeta");
    expect(placeOf(await read(as("bob"), "/team/notes"))).toBe("zeta");
    app.sessions.bob.org = "acme";
    await write(as("cy"), "/auth/remove");
    for (const path of ["/team/notes", "/api/new"]) expect(placeOf(await read(as("bob"), path))).toBe("acme");
  });
});
