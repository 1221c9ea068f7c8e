// `identity`: whose entry a caller reads, and what their writes clear.
import { describe, expect, test } from "vitest";
import { scenario } from "../support/scenario.ts";
import { bearer, isHit } from "./fixtures.ts";
import { as, BY_COOKIE, ROUTES, sessionApp } from "./sessions.ts";
import { detail, texts } from "./traffic.ts";

describe("a read", () => {
  test("of a user's route is that credential's alone, and of a tenant's route its members'", async () => {
    const { read } = await sessionApp();
    const bodies = async (path) => {
      const responses = [];
      for (const sid of ["laptop", "phone", "bob", "cy", "laptop"]) responses.push(await read(as(sid), path));
      return texts(responses).map((text, _, all) => all.indexOf(text));
    };
    expect([await bodies("/api/notes"), await bodies("/team/notes")]).toEqual([
      [0, 1, 2, 3, 0],
      [0, 0, 0, 3, 0],
    ]);
  });

  test("never mixes a user up with a tenant of the same name, or an opaque credential with another's", async () => {
    const { app, read } = await sessionApp();
    app.sessions.namesake = { user: "acme" };
    await read(as("bob"), "/team/notes");
    expect(detail(await read(as("namesake"), "/team/notes"))).toBe("no-tenant");
    expect(isHit(await read(as("cy", bearer("other")), "/team/notes"))).toBe(false);
    expect(isHit(await read(as("cy"), "/team/notes"))).toBe(false);
  });

  test("with several tenants is the user's, is purged with each, and has no tenant's entry", async () => {
    const { t, app, read, warm } = await sessionApp();
    app.sessions.both = { user: "di", org: ["zeta", 7] };
    const cleared = await warm({ di: as("both") });
    for (const namespace of ["di", "zeta", 7]) {
      await t.b.purge({ namespace });
      expect([await cleared(), await cleared()]).toEqual([["di"], []]);
    }
    expect(detail(await read(as("both"), "/team/notes"))).toBe("no-tenant");
  });

  test.each([
    [{}, "no-credential"],
    [as("gone"), "nobody"],
  ])("with %j passes uncached", async (headers, reason) => {
    const { app, read } = await sessionApp();
    app.read = (req) => `${req.n}`;
    const responses = [await read(headers), await read(headers)];
    expect([responses.map(detail), new Set(texts(responses)).size]).toEqual([[reason, reason], 2]);
    expect(app.lookups).toBe(reason === "nobody" ? 1 : 0);
  });

  test.each([
    [{ urls: "/api/notes" }, true],
    [{ prefixes: "/api/notes" }, true],
    [{ prefixes: "/api" }, true],
    [{ groups: "notes" }, true],
    [{ namespace: "acme", groups: "notes" }, true],
    [{ namespace: "zeta", groups: "notes" }, false],
    [{ urls: "/auth/session" }, false],
    [{ prefixes: "/team" }, false],
  ])("is cleared by the purge %j: %s", async (target, clears) => {
    const { t, warm } = await sessionApp({ routes: ROUTES.map((route) => ({ ...route, groups: "notes" })) });
    const cleared = await warm({ ann: as("laptop") });
    await t.b.purge(target);
    expect(await cleared()).toEqual(clears ? ["ann"] : []);
  });

  test("keeps each Origin's answer apart, for one command in another isolate too", async () => {
    const { t, app, read } = await sessionApp();
    app.read = ({ headers }) => ({
      headers: { "access-control-allow-origin": headers.origin, vary: "Origin" },
    });
    const from = (origin) => as("laptop", origin && { origin });
    for (const origin of [undefined, "https://a.test", "https://b.test"]) await read(from(origin));
    await read(from(), "/api/notes", t.b);
    t.gateway.reset();
    const response = await read(from("https://a.test"), "/api/notes", t.b);
    expect([isHit(response), response.headers["access-control-allow-origin"]]).toEqual([
      true,
      "https://a.test",
    ]);
    expect(t.gateway.trips.map(({ commands }) => commands.length)).toEqual([1]);
  });
});

describe("a write", () => {
  test.each(["/api/notes", "/auth/rename", "/unrouted"])(
    "to %s clears its user and their tenant, and nobody else",
    async (path) => {
      const { write, everybody } = await sessionApp();
      const cleared = await everybody();
      await write(as("laptop"), path);
      expect(await cleared()).toEqual(["laptop", "phone", "bob"]);
    },
  );

  test("clears after a 5xx and a 412, and not after a 400", async () => {
    const { app, write, warm } = await sessionApp();
    const cleared = await warm({ ann: as("phone") });
    const results = [];
    for (const status of [500, 412, 400]) {
      app.write = () => ({ status });
      await write(as("laptop"));
      results.push(await cleared());
    }
    expect(results).toEqual([["ann"], ["ann"], []]);
  });

  test("by nobody clears no user, also where its route names their groups", async () => {
    const routes = [
      { path: "/auth/*", bypass: true, clears: "session" },
      { ...ROUTES[2], groups: "session" },
    ];
    const { write, everybody } = await sessionApp({ routes });
    const cleared = await everybody();
    for (const headers of [{}, as("gone")])
      for (const path of ["/auth/sign-in", "/api/notes"]) await write(headers, path);
    expect(await cleared()).toEqual([]);
    await write(as("cy"), "/auth/sign-out");
    expect(await cleared()).toEqual(["cy"]);
  });

  test("counts with a cookie that was nobody's until a sign-in kept it", async () => {
    const { app, read, write, warm } = await sessionApp();
    await read(as("kept"));
    app.sessions.kept = { user: "ann" };
    const cleared = await warm({ phone: as("phone") });
    await write(as("kept"), "/api/notes");
    expect(await cleared()).toEqual(["phone"]);
    await read(as("kept"));
    expect(isHit(await read(as("kept")))).toBe(true);
  });

  test("that switches tenant clears the old one and the new, and its next read is the new one's", async () => {
    const { app, read, write, everybody } = await sessionApp();
    const cleared = await everybody();
    await read(as("laptop"), "/team/notes");
    app.write = () => {
      app.sessions.laptop.org = "zeta";
      return "switched";
    };
    await write(as("laptop"), "/auth/switch");
    expect((await read(as("laptop"), "/team/notes")).text).toContain("in zeta");
    expect(await cleared()).toEqual(["laptop", "phone", "bob", "cy"]);
  });

  test("that removes a member ends their reads of the tenant's entries at once", async () => {
    const { app, read, write } = await sessionApp();
    await read(as("bob"), "/team/notes");
    app.sessions.bob.org = undefined;
    await write(as("laptop"), "/auth/remove");
    await read(as("laptop"), "/team/notes");
    const response = await read(as("bob"), "/team/notes");
    expect([response.text, detail(response)]).toEqual([
      expect.stringContaining("bob in undefined"),
      "no-tenant",
    ]);
  });

  test("is narrowed by clears to those groups in the same namespaces, and clearsEverywhere adds to it", async () => {
    const routes = [
      { path: "/track", clears: [] },
      { path: "/publish", clearsEverywhere: "feed" },
      { path: "/api/notes", namespace: "user", ttl: "1h", groups: "notes", clears: "notes" },
      { path: "/api/feed", namespace: "user", ttl: "1h", groups: "feed" },
    ];
    const { write, warm } = await sessionApp({ routes });
    const callers = { phone: as("phone"), bob: as("bob"), cy: as("cy") };
    const [notes, feed] = [await warm(callers), await warm(callers, "/api/feed")];
    const after = async (path) => (await write(as("laptop"), path)) && [await notes(), await feed()];
    expect(await after("/track")).toEqual([[], []]);
    expect(await after("/api/notes")).toEqual([["phone", "bob"], []]);
    expect(await after("/publish")).toEqual([
      ["phone", "bob"],
      ["phone", "bob", "cy"],
    ]);
  });

  test.each(["sid=; Max-Age=0", "sid=x; Expires=Thu, 01 Jan 1970 00:00:00 GMT", "sid=another"])(
    "is any response that sets %s, even to a GET",
    async (line) => {
      const { t, app, read, everybody } = await sessionApp();
      const cleared = await everybody();
      app.read = (req, answer) => {
        if (req.url !== "/auth/sign-out") return answer;
        delete app.sessions.laptop;
        return { status: 302, headers: { "set-cookie": line } };
      };
      expect((await read(as("laptop"), "/auth/sign-out", t.b)).headers["set-cookie"]).toEqual([line]);
      expect((await read(as("laptop"))).status).toBe(401);
      expect(await cleared()).toEqual(["laptop", "phone", "bob"]);
    },
  );

  test("stores its answer under writeThrough, which the next read gets", async () => {
    const { t, read } = await sessionApp({ routes: [{ ...ROUTES[2], writeThrough: true }] });
    await read(as("laptop"));
    await t.a.send("PUT", "/api/notes", { headers: as("laptop") });
    expect(await read(as("laptop"))).toSatisfy((response) => isHit(response) && response.text === "written");
  });
});

describe("with a JWT", () => {
  const identity = [BY_COOKIE, { header: "authorization", tenant: "https://app.test/org" }];
  async function tokenApp(top) {
    const world = await sessionApp({ identity, top });
    const token = (sub, claims, options) =>
      bearer(world.t.jwt({ sub, "https://app.test/org": "acme", ...claims }, options));
    return { ...world, token };
  }

  test("a renewed token reads the same entry, with Bearer or without, and no lookup is made", async () => {
    const { app, read, token } = await tokenApp({ jwt: { ignoreClaims: "fva" } });
    await read(token("ann", { fva: 1 }));
    const bare = { authorization: token("ann", { fva: 2, iat: 1 }).authorization.slice("Bearer ".length) };
    expect([
      isHit(await read(bare)),
      isHit(await read(token("ann", { role: "admin" }))),
      app.lookups,
    ]).toEqual([true, false, 0]);
  });

  test("a cookie and a token of one user are one namespace, and one tenant's entry", async () => {
    const { read, write, warm, token } = await tokenApp();
    const cleared = await warm({ cookie: as("phone"), token: token("ann"), cy: as("cy") });
    for (const headers of [token("ann"), as("laptop")]) {
      await write(headers);
      expect(await cleared()).toEqual(["cookie", "token"]);
    }
    await read(as("bob"), "/team/notes");
    expect(isHit(await read(token("ann"), "/team/notes"))).toBe(true);
  });

  test("a write with two credentials clears the holder of each", async () => {
    const { write, everybody, token } = await tokenApp();
    const cleared = await everybody();
    await write(as("gone", token("cy", { "https://app.test/org": null })));
    expect(await cleared()).toEqual(["cy"]);
  });

  test("a write that the origin accepts clears for an expired token, and not for a forged one", async () => {
    const { read, write, warm, token } = await tokenApp();
    const cleared = await warm({ ann: token("ann") });
    const [forged, expired] = [token("ann", {}, { secret: "guessed" }), token("ann", {}, { expiresIn: -5 })];
    await write(forged);
    expect(await cleared()).toEqual([]);
    await write(expired);
    expect(await cleared()).toEqual(["ann"]);
    expect([detail(await read(forged)), detail(await read(expired))]).toEqual([
      "bad-credential",
      "bad-credential",
    ]);
  });

  test("in a cookie it is read in chunks, and not where the request has two", async () => {
    const { t, app, read } = await sessionApp({ identity: { cookie: "jwt" }, routes: [ROUTES[2]] });
    app.read = (req) => `${req.n}`;
    const [ann, bob] = ["ann", "bob"].map((sub) => t.jwt({ sub }));
    await read({ cookie: `__Host-jwt=${ann}` });
    expect(isHit(await read({ cookie: `jwt.1=${ann.slice(30)}; jwt.0=${ann.slice(0, 30)}` }))).toBe(true);
    expect(detail(await read({ cookie: `jwt=${ann}; __Secure-jwt=${bob}` }))).toBe("bad-credential");
    expect(isHit(await read({ cookie: `jwt=${ann}; jwt_app2=${bob}` }))).toBe(false);
  });

  async function cookieApp() {
    const { t, app, read, write, warm } = await sessionApp({
      identity: { cookie: "jwt" },
      routes: [ROUTES[2]],
    });
    app.read = (req) => `${req.n}`;
    const [ann, bob, cy] = ["ann", "bob", "cy"].map((sub) => t.jwt({ sub }));
    const [ofAnn, ofBob, ofCy] = [ann, bob, cy].map((token) => ({ cookie: `jwt=${token}` }));
    const cleared = await warm({ ann: ofAnn, bob: ofBob, cy: ofCy });
    const clearedBy = (cookie) => write({ cookie }).then(cleared);
    return { t, read, ann, bob, clearedBy };
  }

  test("in a cookie it may follow Bearer, quoted or escaped", async () => {
    const { read, ann, clearedBy } = await cookieApp();
    for (const value of [`"Bearer ${ann}"`, `"${ann}"`, `Bearer%20${ann}`, `Bearer+${ann}`]) {
      expect(isHit(await read({ cookie: `jwt=${value}` }))).toBe(true);
      expect(await clearedBy(`jwt=${value}`)).toEqual(["ann"]);
    }
  });

  test("a write with that cookie twice clears the holder of each, and nobody else", async () => {
    const { ann, bob, clearedBy } = await cookieApp();
    const chunks = (token) => `jwt.0=${token.slice(0, 60)}; jwt.1=${token.slice(60)}`;
    for (const cookie of [
      `jwt=${ann}; jwt=${bob}`,
      `jwt=${ann}; __Secure-jwt=${bob}`,
      `jwt=${ann}; ${chunks(bob)}`,
      `${chunks(ann)}; ${chunks(bob)}`,
    ])
      expect(await clearedBy(cookie)).toEqual(["ann", "bob"]);
    expect(await clearedBy("jwt=a; jwt=b")).toEqual([]);
  });

  test("a write with claims in another shape clears everything only if its token is valid", async () => {
    const { t, clearedBy } = await cookieApp();
    expect(await clearedBy(`jwt=${t.jwt({ sub: {} }, { expiresIn: -5 })}`)).toEqual([]);
    expect(await clearedBy(`jwt=${t.jwt({ sub: {} })}`)).toEqual(["ann", "bob", "cy"]);
  });
});

test.each([
  [{ routes: [ROUTES[2]] }, /routes\[0\]\.namespace: "user" needs CACHE\.identity/],
  [
    { identity: { cookie: "a", lookup: "/me" }, routes: [ROUTES[1]] },
    /"tenant" needs CACHE\.identity with a tenant/,
  ],
  [{ identity: { cookie: "a", header: "b" } }, /identity\[0\]: expected either cookie or header/],
  [
    { identity: { cookie: "a", lookup: "//evil.test/me" } },
    /identity\[0\]\.lookup: expected a path on the origin/,
  ],
  [{ identity: { header: "authorization" } }, /CACHE\.identity: a JWT.*needs the secret JWT_SECRET/],
])("%j is refused", async (config, message) => {
  const t = await scenario({ config, isolates: 1, bindings: { JWT_SECRET: undefined } });
  expect((await t.a.get("/a")).json.detail).toMatch(message);
});
