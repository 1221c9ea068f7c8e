// `identity` where a session's requests differ from one another, overlap, or meet a failure.
import { describe, expect, test } from "vitest";
import { gate } from "../support/gate.ts";
import { hasRedisServer, startDedicatedRedis } from "../support/redis.ts";
import { untilTestEnds } from "../support/scenario.ts";
import { isHit } from "./fixtures.ts";
import { as, ROUTES, sessionApp } from "./sessions.ts";

describe("a tenant's entry never gets another tenant's data", () => {
  test("from a session with two switches on their way", async () => {
    const { app, read, write } = await sessionApp();
    app.sessions.di = { user: "di", org: "labs" };
    const [commit, answer] = [gate(), gate()];
    app.write = async ({ url }) => {
      const org = url.split("/").at(-1);
      if (org === "zeta") await commit.wait();
      app.sessions.laptop.org = org;
      if (org === "zeta") await answer.wait();
      return "switched";
    };
    const slow = write(as("laptop"), "/auth/switch/zeta");
    await commit.reached;
    await write(as("laptop"), "/auth/switch/labs");
    await read(as("laptop"));
    commit.open();
    await answer.reached;
    await read(as("laptop"), "/team/notes");
    answer.open();
    await slow;
    expect((await read(as("di"), "/team/notes")).text).toContain("in labs");
  });

  test("from a request with the tenant's cookie from before a switch", async () => {
    const { app, read, write } = await sessionApp();
    const orgOf = ({ headers }) => /org=(\w+)/.exec(headers.cookie)?.[1];
    const within = (sid, org) => ({ cookie: `sid=${sid}; org=${org}` });
    app.lookup = (req, { body }) => JSON.stringify({ ...JSON.parse(body), org: orgOf(req) });
    app.read = (req) => `in ${orgOf(req)}`;
    app.write = () => ({ headers: { "set-cookie": "org=zeta" } });
    await write(within("laptop", "acme"), "/auth/switch");
    await read(within("laptop", "zeta"));
    await read(within("laptop", "acme"), "/team/notes");
    expect((await read(within("cy", "zeta"), "/team/notes")).text).toBe("in zeta");
  });

  test("from a write-through that is itself the switch", async () => {
    const routes = [{ path: "/team/*", namespace: "tenant", ttl: "1h", writeThrough: true }];
    const { t, app, read } = await sessionApp({ routes });
    async function put(org) {
      app.write = () => Object.assign(app.sessions.laptop, { org }) && `put in ${org}`;
      await t.a.send("PUT", "/team/current", { headers: as("laptop") });
      return (await read(as("bob"), "/team/current")).text;
    }
    await read(as("bob"), "/team/current");
    expect(await put("acme")).toBe("put in acme");
    expect(await put("zeta")).toContain("bob in acme");
  });
});

test("a link that signs out ends the reads of a page that adds an API key to them", async () => {
  const { app, read } = await sessionApp();
  const page = as("laptop", { "x-api-key": "web" });
  await read(page);
  expect(isHit(await read(as("laptop", { "x-api-key": "other" })))).toBe(false);
  app.read = ({ url }, answer) =>
    url === "/auth/sign-out"
      ? delete app.sessions.laptop && { headers: { "set-cookie": "sid=; Max-Age=0" } }
      : answer;
  await read(as("laptop"), "/auth/sign-out");
  expect((await read(page)).status).toBe(401);
});

test("a write counts after a sign-in by GET that kept a cookie which another isolate found to be nobody's", async () => {
  const { t, app, read, write, warm } = await sessionApp();
  await read(as("laptop"), "/api/notes", t.b);
  delete app.sessions.laptop;
  await t.a.purge({ namespace: "ann" });
  expect((await read(as("laptop"))).status).toBe(401);
  app.sessions.laptop = app.sessions.phone;
  const cleared = await warm({ phone: as("phone") });
  await write(as("laptop"), "/api/notes", t.b);
  expect(await cleared()).toEqual(["phone"]);
});

test("a write on any path clears the tenant that a header in a route's vary chooses", async () => {
  const routes = ROUTES.map((route) => (route.namespace ? { ...route, vary: ["x-org"] } : route));
  const { app, write, warm } = await sessionApp({ routes });
  app.lookup = ({ headers }, { body }) => JSON.stringify({ ...JSON.parse(body), org: headers["x-org"] });
  const inLabs = { "x-org": "labs" };
  const cleared = await warm({ bob: as("bob", inLabs) });
  await write(as("laptop", inLabs), "/auth/rename");
  expect(await cleared()).toEqual(["bob"]);
});

describe("a cookie that the lookup issues in place of the old one reaches the client", () => {
  const reissuing = (_, answer) => ({ ...answer, headers: { "set-cookie": "sid=reissued" } });

  test("when the read then fails", async () => {
    const { app, read } = await sessionApp();
    Object.assign(app, { lookup: reissuing, read: () => ({ status: 522 }) });
    const { status, headers } = await read(as("laptop"), "/team/notes");
    expect([status, headers["set-cookie"]]).toEqual([504, ["sid=reissued"]]);
  });

  test.skipIf(!hasRedisServer)("when Redis then fails", async () => {
    const redis = await untilTestEnds(startDedicatedRedis({ "maxmemory-policy": "noeviction" }));
    const { t, app, read } = await sessionApp({ redis: redis.url });
    app.lookup = (req, answer) => t.redis.config("SET", "maxmemory", 1).then(() => reissuing(req, answer));
    const { status, headers } = await read(as("laptop"));
    expect([status, headers["set-cookie"]]).toEqual([200, ["sid=reissued"]]);
  });
});

test("a tenant's miss costs one lookup, and its hit none", async () => {
  const { t, app, read } = await sessionApp();
  const counted = (n) => ({ cookie: `sid=laptop; _ga=${n}` });
  await read(counted(0), "/team/0");
  await Promise.all([1, 2, 3].map((id) => t.a.get(`/team/${id}`, counted(1))));
  await t.settled();
  for (const id of [0, 1, 2, 3]) expect(isHit(await read(counted(2 + id), `/team/${id}`))).toBe(true);
  expect(app.lookups).toBe(1 + 4);
});

test.each(["/api/notes", "/team/notes"])(
  "with vary, %s follows a tenant that a script has chosen",
  async (path) => {
    const { app, read } = await sessionApp({
      routes: ROUTES.map((route) => ({ ...route, vary: ["cookie"] })),
    });
    const orgOf = ({ headers }) => /org=(\w+)/.exec(headers.cookie)?.[1];
    app.lookup = (req) => JSON.stringify({ user: { id: "ann" }, org: orgOf(req) });
    app.read = orgOf;
    const answers = [];
    for (const org of ["acme", "zeta", "acme"])
      answers.push(await read({ cookie: `sid=laptop; org=${org}` }, path));
    expect(answers.map((answer) => [answer.text, isHit(answer)])).toEqual([
      ["acme", false],
      ["zeta", false],
      ["acme", true],
    ]);
  },
);
