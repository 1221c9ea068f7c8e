// The lookup disturbs no app: it spends nothing that a client needs, and it is rare.
import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, test } from "vitest";
import { gate } from "../support/gate.ts";
import { isHit } from "./fixtures.ts";
import { as, BY_COOKIE, NO_TENANT, ROUTES, sessionApp } from "./sessions.ts";
import { detail, eventually } from "./traffic.ts";

const alone = { identity: NO_TENANT, routes: [ROUTES[0], ROUTES[2]] };

describe("a single-use cookie, which the app swaps on whichever request it sees first,", () => {
  async function swapping(options, always) {
    const world = await sessionApp(options);
    const { app } = world;
    const swap = (req, answer) => {
      const sid = /sid=(\w+)/.exec(req.headers.cookie)?.[1];
      if (!app.sessions[sid]) return { status: 401 };
      if (!always && sid !== "laptop") return answer;
      app.sessions[`c${req.n}`] = app.sessions[sid];
      delete app.sessions[sid];
      return { ...answer, headers: { "set-cookie": `sid=c${req.n}` } };
    };
    Object.assign(app, { lookup: swap, read: swap, write: (req) => swap(req, { body: "written" }) });
    return world;
  }

  test.each([
    ["GET", "/api/notes"],
    ["GET", "/team/notes"],
    ["POST", "/api/notes"],
  ])("keeps its client signed in from a first %s of %s on", async (method, path) => {
    for (const [always, setCookie] of [[false], [true], [true, "strip"]]) {
      const { browser } = await swapping(
        { routes: ROUTES.map((route) => ({ ...route, setCookie })) },
        always,
      );
      const ann = browser("laptop");
      const statuses = [(await ann.send(method, path)).status];
      for (const next of ["/api/notes", "/team/notes", "/api/notes", "/team/notes"])
        statuses.push((await ann.get(next)).status);
      statuses.push((await ann.send("POST", "/api/notes")).status, (await ann.get("/api/notes")).status);
      expect(statuses, String([always, setCookie])).toEqual(Array(7).fill(200));
    }
  });

  test("serves all of a page's requests that waited for one lookup", async () => {
    const { t } = await swapping();
    const responses = await Promise.all([1, 2, 3].map((n) => t.a.get(`/team/${n}`, as("laptop"))));
    expect(responses.map(({ status }) => status)).toEqual([200, 200, 200]);
  });
});

test("a refresh cookie that the lookup exchanges along with the credential reaches the client", async () => {
  const { app, read } = await sessionApp();
  app.sessions.next = app.sessions.laptop;
  const lines = ["sid=next", "refresh=2", "csrf=2", "flash=; Max-Age=0", "new=1"];
  app.lookup = (_, answer) => ({ ...answer, headers: { "set-cookie": lines } });
  const { headers } = await read({ cookie: "sid=laptop; refresh=1; csrf=1; flash=hello" });
  expect(headers["set-cookie"]).toEqual(["sid=next", "refresh=2"]);
});

test.each([
  ["known", "/api/notes"],
  ["known", "/auth/profile"],
  ["new", "/api/notes"],
])("a message that a %s session's POST to %s flashes shows on the next GET", async (session, path) => {
  const { app, read, write } = await sessionApp(alone);
  const flashes = [];
  app.write = () => flashes.push("Saved.") && "written";
  app.lookup = (_, answer) => flashes.splice(0) && answer;
  app.read = () => flashes.splice(0).join();
  if (session === "known") await read(as("laptop"));
  await write(as("laptop"), path);
  expect((await read(as("laptop"))).text).toBe("Saved.");
});

test.each(["csrf", "twin"])(
  "the lookup does not replace the cookie %s, whose twin the page holds",
  async (name) => {
    const { app, browser } = await sessionApp();
    app.lookup = ({ n }, answer) => ({
      ...answer,
      headers: { "set-cookie": [`${name}=${n}`, "sid=laptop"] },
    });
    app.write = ({ headers }) => ({ status: headers.cookie.includes(`${name}=page`) ? 200 : 403 });
    const ann = browser("laptop", { [name]: "page" });
    const statuses = [];
    for (const method of ["POST", "GET", "GET", "POST"])
      statuses.push((await ann.send(method, "/api/notes")).status);
    expect(statuses).toEqual([200, 200, 200, 200]);
  },
);

test.each([BY_COOKIE, []])(
  "a session that the origin starts on a public read replaces no client's own",
  async (identity) => {
    const { app, read } = await sessionApp({
      identity,
      routes: [{ path: "/*", namespace: "public", ttl: "1h" }],
    });
    const lines = ["sid=anonymous", "csrf=anonymous", "__cf_bm=2"];
    app.read = () => ({ headers: { "set-cookie": lines } });
    const setFor = async (cookie) => (await read(cookie && { cookie }, "/news")).headers["set-cookie"];
    expect(await setFor("sid=laptop; csrf=1; __cf_bm=1")).toEqual(["__cf_bm=2"]);
    expect(await setFor("sid.0=lap; sid.1=top; csrf=1")).toEqual(["__cf_bm=2"]);
    expect(await setFor(undefined)).toEqual(lines);
  },
);

describe("a lookup that", () => {
  test.each([
    ["hangs", () => gate().wait(), "timeout"],
    ["is rate-limited", () => ({ status: 429 }), "it answered 429, so exempt its path"],
  ])("%s is left alone for a while, by all sessions", async (_, failure, cause) => {
    const { t, app, read } = await sessionApp({ top: { originTimeout: "500ms" } });
    const working = app.lookup;
    app.lookup = failure;
    const outcomes = [];
    for (const sid of ["laptop", "phone", "bob", "cy", "laptop"]) {
      const response = await read(as(sid));
      outcomes.push([response.status, detail(response)]);
    }
    expect([outcomes, app.lookups]).toEqual([Array(5).fill([200, "identity-unavailable"]), 2]);
    await eventually(() => t.a.logs.join()).toContain(cause);
    app.lookup = working;
    await t.advance(6000);
    await read(as("bob"));
    expect(isHit(await read(as("bob")))).toBe(true);
  });

  test("fails for one session is still asked about the others", async () => {
    const { app, read } = await sessionApp();
    app.lookup = ({ headers }, answer) => (headers.cookie.includes("cy") ? { status: 500 } : answer);
    for (const _ of Array(5)) await read(as("cy"));
    await read(as("bob"));
    expect([isHit(await read(as("bob"))), app.lookups]).toEqual([true, 3]);
  });
});

describe("without a tenant", () => {
  test("a session costs one lookup for each ttl, whatever it writes", async () => {
    const { t, app, read, write } = await sessionApp(alone);
    const counts = [];
    for (const _ of Array(2)) {
      for (const isolate of [t.a, t.b, t.a]) {
        await read(as("laptop"), "/api/notes", isolate);
        expect(isHit(await read(as("laptop"), "/api/notes", isolate))).toBe(true);
        await write(as("laptop"));
        await write(
          as("laptop", { origin: "https://app.test", "content-type": "text/plain", "x-csrf-token": "1" }),
        );
      }
      counts.push(app.lookups);
      await t.advance(61_000);
    }
    expect(counts).toEqual([1, 2]);
  });

  test("a known session's write needs none after the ttl either", async () => {
    const { t, app, write, warm } = await sessionApp(alone);
    const cleared = await warm({ laptop: as("laptop"), phone: as("phone") });
    await t.advance(61_000);
    await write(as("laptop"));
    expect([await cleared(), app.lookups]).toEqual([["laptop", "phone"], 2]);
  });

  test("a sign-out on a cached route, which keeps the cookie, still ends its reads", async () => {
    const { app, read, write } = await sessionApp(alone);
    await read(as("laptop"));
    app.write = () => delete app.sessions.laptop && "signed out";
    await write(as("laptop"), "/api/sign-out");
    await read(as("phone"));
    expect((await read(as("laptop"))).status).toBe(401);
  });
});

test.each(["/auth/rename", "/unrouted"])(
  "without a tenant, a known session's writes to %s need no lookup",
  async (path) => {
    const { app, read, write } = await sessionApp(alone);
    await read(as("laptop"));
    for (const n of [1, 2, 3]) await write(as("laptop", { "x-idempotency-key": n }), path);
    expect(app.lookups).toBe(1);
  },
);

test("a rolling session costs one lookup, whatever it reads and writes", async () => {
  const { app, read, write } = await sessionApp(alone);
  app.lookup = app.read = (_, answer) => ({ ...answer, headers: { "set-cookie": "sid=laptop" } });
  app.write = () => app.read();
  for (const n of [1, 2, 3]) {
    await read(as("laptop"), `/api/${n}`);
    expect(isHit(await read(as("laptop"), `/api/${n}`))).toBe(true);
    await write(as("laptop"));
  }
  expect(app.lookups).toBe(1);
});

describe("a lookup whose new cookie could no longer reach the client", () => {
  const rotating = ({ n }, answer) => ({ ...answer, headers: { "set-cookie": `sid=c${n}` } });

  test("is made at the head of a user's stream", async () => {
    const { t, app } = await sessionApp(alone);
    const end = gate();
    app.lookup = rotating;
    app.read = () => undefined;
    t.origin.server.on("request", ({ url }, res) => {
      if (url !== "/api/notes") return;
      res.writeHead(200, { "content-type": "application/jsonl" }).write("1\n");
      end.wait().then(() => res.end());
    });
    const { headers } = (await t.a.open("GET", "/api/notes", { headers: as("laptop") })).resume();
    end.open();
    await t.settled();
    expect([headers["set-cookie"], app.lookups]).toEqual([["sid=c2"], 1]);
  });

  test("is not made for a tenant's refresh in the background", async () => {
    const { t, app, read } = await sessionApp({
      routes: [{ ...ROUTES[1], ttl: "1s", staleWhileRevalidate: "1h" }],
    });
    await read(as("bob"), "/team/plan");
    await t.advance(2000);
    Object.assign(app, { lookups: 0, lookup: rotating });
    app.read = (_, answer) => sleep(200, { ...answer, status: 200 });
    expect(detail(await read(as("laptop"), "/team/plan"))).toBe("stale-while-revalidate");
    await eventually(() => t.origin.calls.filter(({ url }) => url === "/team/plan").length).toBe(2);
    await sleep(400);
    expect(app.lookups).toBe(1);
  });
});

test("a refresh cookie from the lookup before a write survives an answer that replaces the credential", async () => {
  const { app, write } = await sessionApp(alone);
  app.lookup = (_, answer) => ({ ...answer, headers: { "set-cookie": ["sid=n1", "refresh=2"] } });
  app.write = () => ({ headers: { "set-cookie": "sid=n2" } });
  expect((await write({ cookie: "sid=laptop; refresh=1" })).headers["set-cookie"]).toEqual([
    "sid=n2",
    "refresh=2",
  ]);
});
