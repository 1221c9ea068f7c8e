// Whom a write clears when its sender is hard to name: no client empties the cache, and none clears too little.
import { describe, expect, test } from "vitest";
import { gate } from "../support/gate.ts";
import { bearer, isHit, sideServer } from "./fixtures.ts";
import { as, BY_COOKIE, NO_TENANT, ROUTES, sessionApp } from "./sessions.ts";
import { atOnce, eventually } from "./traffic.ts";

const NEWS = { path: "/news", namespace: "public", ttl: "1h" };

/** `cleared()` names those of three users' entries, a team's and a public one that have gone. */
async function warmed(options) {
  const world = await sessionApp({ routes: [NEWS, ...ROUTES], ...options });
  world.app.read = ({ url }, answer) => (url === "/news" ? "news" : answer);
  const lists = [
    await world.warm({ phone: as("phone"), bob: as("bob"), cy: as("cy") }),
    await world.warm({ zeta: as("cy") }, "/team/plan"),
    await world.warm({ news: {} }, "/news"),
  ];
  async function cleared() {
    const names = [];
    for (const list of lists) names.push(...(await list()));
    return names;
  }
  return { ...world, cleared };
}

const ALL_USERS = ["phone", "bob", "cy", "zeta"];
const toSignIn = { status: 302, headers: { location: "/login" } };

test.each([
  ["is new to us", false],
  ["was Ann's", true],
])(
  "a POST with an expired cookie that %s, and that the lookup redirects, clears nothing",
  async (_, known) => {
    const { t, app, read, write, cleared } = await warmed();
    if (known) await read(as("laptop"));
    await t.advance(61_000);
    delete app.sessions.laptop;
    app.lookup = (_, answer) => (answer.body === "null" ? toSignIn : answer);
    app.write = () => toSignIn;
    await write(as("laptop"));
    expect(await cleared()).toEqual([]);
  },
);

describe("where the lookup after a switch", () => {
  async function switched(failures) {
    const world = await warmed();
    const { app, read, write } = world;
    await read(as("laptop"));
    let left = failures;
    app.lookup = (_, answer) => (left-- > 0 ? { status: 429 } : answer);
    app.write = () => Object.assign(app.sessions.laptop, { org: "zeta" }) && "switched";
    await write(as("laptop"), "/auth/switch");
    return world;
  }

  test("fails once, the new tenant is cleared before the answer, and nobody else", async () => {
    const { cleared } = await switched(1);
    expect(await cleared()).toEqual(ALL_USERS);
  });

  test("fails twice, others' entries stay, and the new tenant is cleared when it works again", async () => {
    const { cleared } = await switched(2);
    expect(await cleared()).toEqual(["phone", "bob"]);
    await eventually(cleared).toContain("cy");
  });
});

test("one 429 after a write leaves other tenants' entries and public ones", async () => {
  const { app, read, write, cleared } = await warmed();
  await read(as("laptop"));
  const answers = [{ status: 429 }];
  app.lookup = (_, answer) => answers.pop() ?? answer;
  app.lookups = 0;
  await write(as("laptop"));
  expect([app.lookups, await cleared()]).toEqual([2, ["phone", "bob"]]);
});

test("a writer whose lookup never works clears all users' entries, and no public one", async () => {
  const { app, write, cleared } = await warmed();
  app.lookup = ({ headers }, answer) => (headers.cookie.includes("laptop") ? " ".repeat(300_000) : answer);
  await write(as("laptop"));
  expect(await cleared()).toEqual(ALL_USERS);
  app.write = () => ({ status: 403 });
  await write(as("laptop"));
  expect(await cleared()).toEqual([]);
});

test("other sessions' 429s do not keep a new session's write from being named", async () => {
  const { t, app, read, write, cleared } = await warmed();
  app.lookup = ({ headers }, answer) => (headers.cookie.includes("junk") ? { status: 429 } : answer);
  for (const sid of ["junk1", "junk2"]) await read(as(sid), "/team/plan", t.b);
  await write(as("laptop"));
  expect(await cleared()).toEqual(["phone", "bob"]);
});

test.each([
  ["a new value", "strip", "next"],
  ["the same value", undefined, "laptop"],
])(
  "after a sign-in on a cached route sets the cookie with %s, a write clears the new user",
  async (_, setCookie, sid) => {
    const { app, read, write, warm } = await sessionApp({
      identity: NO_TENANT,
      routes: [{ ...ROUTES[2], setCookie }],
    });
    await read(as("laptop"));
    app.write = () =>
      Object.assign(app.sessions, { [sid]: app.sessions.cy }) && { headers: { "set-cookie": `sid=${sid}` } };
    await write(as("laptop"), "/api/sign-in");
    app.write = () => "written";
    const cleared = await warm({ cy: as("cy") });
    await write(as(sid));
    expect(await cleared()).toEqual(["cy"]);
  },
);

test("a writer whose lookup has stopped working clears their last names", async () => {
  const { t, app, read, write, cleared } = await warmed();
  await read(as("laptop"));
  await t.advance(61_000);
  app.lookup = ({ headers }, answer) => (headers.cookie.includes("laptop") ? { status: 500 } : answer);
  await write(as("laptop"));
  expect(await cleared()).toEqual(["phone", "bob"]);
});

test.each([
  ["an unknown key", 200, ["zeta"]],
  ["an unknown key", 200, Array.from({ length: 2000 }, (_, n) => (n ? n : "zeta"))],
  ["the key set down", 500, Array.from({ length: 2000 }, (_, n) => (n ? n : "zeta"))],
])("a made-up token clears none of the tenants that it lists, with %s", async (_, status, org) => {
  const keys = await sideServer((_, res) => res.writeHead(status).end('{"keys":[]}'));
  const { write, cleared } = await warmed({
    identity: [BY_COOKIE, { header: "authorization", tenant: "org" }],
    top: { jwt: { jwksUrl: keys.url } },
  });
  const part = (value) => Buffer.from(JSON.stringify(value)).toString("base64url");
  await write(bearer(`${part({ alg: "RS256", kid: "unknown" })}.${part({ sub: "bob", org })}.AAAA`));
  expect(await cleared()).toEqual([]);
});

describe("a write by another credential than those of identity", () => {
  test("clears all users' entries if the origin accepts it", async () => {
    const { t, cleared } = await warmed({ identity: [BY_COOKIE, { header: "authorization" }] });
    for (const [method, path, headers] of [
      ["PUT", "/api/notes/7", { "x-api-key": "k" }],
      ["POST", "/auth/admin", { "x-shop-token": "k" }],
      ["POST", "/api/notes", bearer("sk_live_1")],
      ["POST", "/api/notes?api_key=k", {}],
      ["DELETE", "/api/notes/7", { "x-robot": "k" }],
    ]) {
      await t.b.send(method, path, { headers });
      expect(await cleared(), path).toEqual(ALL_USERS);
    }
  });

  test("ends the reads of a member whom it removes", async () => {
    const { app, read, write } = await warmed();
    app.sessions.di = { user: "di", org: "zeta" };
    app.write = () => Object.assign(app.sessions.cy, { org: "labs" }) && "removed";
    await write({ "x-api-key": "k" }, "/auth/admin");
    await read(as("di"), "/team/plan");
    expect((await read(as("cy"), "/team/plan")).text).toContain("in labs");
  });

  test("is none where the header is empty, harmless, or beside a session", async () => {
    const { t, write, cleared } = await warmed({
      identity: [BY_COOKIE, { header: "authorization" }],
      top: { ignoreHeaders: "apikey" },
    });
    for (const headers of [
      bearer("null"),
      { apikey: "public" },
      { "x-csrf-token": "1", "x-captcha-token": "1" },
    ])
      await write(headers, "/auth/sign-in");
    await write(
      { "x-auth-return-redirect": "1", "x-idempotency-key": "1", "x-session-id": "1" },
      "/auth/sign-in",
    );
    for (const headers of [{}, as("guest", { "x-requested-with": "fetch" })])
      await t.b.send("PUT", "/api/cart", { headers });
    expect(await cleared()).toEqual([]);
    await write(as("laptop", { "x-api-key": "k" }));
    expect(await cleared()).toEqual(["phone", "bob"]);
  });
});

test.each([
  ["POST", 200, {}],
  ["POST", 200, as("anonymous")],
  ["GET", 302, {}],
])("a sign-up by invitation clears the team that it joins: %s, %i, %j", async (method, status, headers) => {
  const { t, app, cleared } = await warmed();
  const usual = app.read;
  app.write = () =>
    Object.assign(app.sessions, { joined: { user: "di", org: "zeta" } }) && {
      status,
      headers: { "set-cookie": "sid=joined" },
    };
  app.read = (req, answer) => (req.url === "/auth/join" ? app.write() : usual(req, answer));
  await t.b.send(method, "/auth/join", { headers });
  expect(await cleared()).toEqual(["cy", "zeta"]);
});

describe.each([BY_COOKIE, NO_TENANT])(
  "a form's POST, without the header that the lookup needs,",
  (identity) => {
    test.each([401, 400])("clears the last known names after its %i", async (status) => {
      const { app, write, warm } = await sessionApp({ identity, routes: [ROUTES[2]] });
      app.lookup = ({ headers }, answer) => (headers["x-wp-nonce"] ? answer : { status });
      const page = { "x-wp-nonce": "1" };
      const cleared = await warm({ laptop: as("laptop", page), cy: as("cy", page) });
      for (const _ of Array(2)) {
        await write(as("laptop"));
        expect(await cleared()).toEqual(["laptop"]);
      }
    });
  },
);

test("a tenant's entries are stored as soon as many writes at once have ended", async () => {
  const { t, app, read, write } = await sessionApp();
  const crowd = gate();
  let arrived = 0;
  app.write = () => ++arrived && crowd.wait().then(() => "written");
  const writes = atOnce(12, () => write(as("bob")));
  await eventually(() => arrived).toBe(12);
  crowd.open();
  await writes;
  await read(as("laptop"), "/team/plan");
  expect(isHit(await read(as("bob"), "/team/plan", t.b))).toBe(true);
});

test.each([
  ["/api/notes", undefined],
  ["/auth/rename", undefined],
  ["/api/notes", "sid=laptop"],
])(
  "a known session's write to %s, with a tenant and the cookie %s, takes three round trips",
  async (path, cookie) => {
    const { t, app, read, write } = await sessionApp();
    await read(as("laptop"));
    app.write = () => ({ headers: { "set-cookie": cookie } });
    app.lookup = (_, answer) => ({ ...answer, headers: { "set-cookie": cookie } });
    for (const _ of Array(2)) {
      t.gateway.reset();
      await write(as("laptop"), path, t.a);
      await t.settled();
      expect(t.gateway.trips).toHaveLength(3);
    }
  },
);
