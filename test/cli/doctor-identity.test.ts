import { expect, test } from "vitest";
import { as, BY_COOKIE, ROUTES, sessionApp } from "../scenarios/sessions.ts";
import { at, cli, folderWith, json, SLOW } from "./run.ts";

const cookie = (sid) => ["-H", `Cookie: sid=${sid}`];
const mine = (path, more) => ({ path, namespace: "user", ttl: "1h", ...more });

/** Each check as "status name: message fix". */
async function doctor(t, ...args) {
  const { checks } = await json(["doctor", ...args], at(t));
  const text = checks
    .map(({ status, name, message, fix }) => `${status} ${name}: ${message} ${fix ?? ""}`)
    .join("\n");
  expect(text).not.toMatch(/hunter2|laptop|secret\.test/);
  return text;
}

test("doctor names the caller, and purges nobody else", SLOW, async () => {
  const { t, app, everybody } = await sessionApp();
  app.read = (req, answer) => ({
    ...answer,
    headers: { "set-cookie": /sid=\w+/.exec(req.headers.cookie)[0] },
  });
  const cleared = await everybody();
  const report = await doctor(t, "/api/notes?probe", ...cookie("laptop"));
  expect(report).toContain('ok caller: The caller is user ann of tenant acme, by the cookie "sid".');
  expect(report).toMatch(/ok cache.*\nok purge: After a purge of the namespace ann,/);
  expect(await cleared()).toEqual(["laptop", "phone"]);
});

test("doctor and explain say why the caller is nobody, and nothing is purged", SLOW, async () => {
  const { t, app, everybody } = await sessionApp({ identity: [BY_COOKIE, { header: "authorization" }] });
  const cleared = await everybody();
  app.lookup = (req, answer) => (req.headers.cookie.includes("down") ? { status: 302 } : answer);
  for (const [args, cause, fix] of [
    [
      [],
      'expected the cookie "sid" or the header "authorization"',
      '-H "Cookie: sid=…" or -H "authorization: …"',
    ],
    [["-H", "Authorization: Bearer hunter2"], "the token is malformed", "JWT_SECRET"],
    [["-H", "Cookie: sdi=hunter2"], 'expected the cookie "sid"', "correct the name in identity.cookie"],
    [cookie("hunter2"), "/me said that nobody holds it", "sign in again"],
    [cookie("hunter2-down"), "/me answered 302, which means that nobody", "Origin or Referer"],
  ]) {
    expect(await doctor(t, "/api/notes", ...args)).toMatch(new RegExp(`failed caller: .*${cause}.*${fix}`));
    const { stdout } = await cli(["explain", "/api/notes", ...args], at(t));
    expect(stdout).toMatch(new RegExp(`^Caller +nobody.*${cause}`, "m"));
  }
  expect(await cleared()).toEqual([]);
});

test("doctor and explain point out a caller without a tenant", SLOW, async () => {
  const { t } = await sessionApp({ identity: { ...BY_COOKIE, tenant: "misspelt" } });
  const args = ["/api/notes", ...cookie("laptop")];
  expect(await doctor(t, ...args)).toMatch(/ok caller: .*no tenant.*identity\.tenant/);
  expect((await cli(["explain", ...args], at(t))).stdout).toMatch(/^Tenant +none.*identity\.tenant/m);
});

const routes = [
  mine("/graphql", { protocol: "graphql", ignoreNoStore: true, operations: { now: { bypass: true } } }),
  mine("/strict", { protocol: "graphql" }),
  mine("/shared", { protocol: "graphql", namespace: "public" }),
  mine("/trpc/*", { protocol: "trpc" }),
  mine("/old/*", { cacheBody: true }),
  ...ROUTES,
];
const data = (query) => ["--data", JSON.stringify({ query }), ...cookie("laptop")];

async function withProtocols() {
  const world = await sessionApp({ routes });
  world.app.write = (req) => ({
    headers: { "cache-control": "no-store" },
    body: req.body.includes("broken") ? '{"errors":[{"message":"hunter2"}]}' : '{"data":{"notes":[]}}',
  });
  return world;
}

test("doctor probes a query by POST, and says how to mend one that is not stored", SLOW, async () => {
  const { t } = await withProtocols();
  const report = await doctor(t, "/graphql", ...data("{ notes }"));
  expect(report).toMatch(
    /ok request: This POST is a read.*Operations: notes. Kept for 3600 s.*ok cache.*ok purge/s,
  );
  expect(report).not.toContain("failed");
  for (const [path, query, finding] of [
    ["/strict", "{ notes }", /failed cache: .*no-store\. Give its route ignoreNoStore = true/],
    ["/shared", "{ notes }", /failed cache: .*no-store.*users share/],
    ["/graphql", "{ broken }", /failed cache: .*result has errors/],
    ["/graphql", "{ now }", /failed request: .*rule in operations/],
  ]) {
    expect(await doctor(t, path, ...data(query))).toMatch(finding);
  }
});

test("doctor sends no write, and clears nobody for one", SLOW, async () => {
  const { t, everybody } = await withProtocols();
  const cleared = await everybody();
  t.origin.calls.length = 0;
  const inUrl = `?query=${encodeURIComponent("mutation { pay }")}`;
  for (const [args, finding] of [
    [["/graphql", ...data("mutation { pay }")], "it has a mutation"],
    [["/graphql", ...data("{ hunter2")], "might be a write.*not valid"],
    [[`/graphql${inUrl}`, ...cookie("laptop")], "it has a mutation"],
    [[`/unrouted${inUrl}`], "query string holds a GraphQL mutation"],
    [["/trpc/pay", ...data("")], "query = true"],
    [["/old/trpc/pay", "--data", "{}"], 'protocol = "trpc"'],
    [["/api/graphql", ...data("{ notes }")], 'protocol = "graphql"'],
    [["/api/notes", "-X", "delete", ...cookie("laptop")], "DELETE is not a safe method"],
    [["/auth/me", "-H", "X-HTTP-Method-Override: DELETE"], "overrides its method"],
  ]) {
    const report = await doctor(t, ...args);
    expect(report).toMatch(/failed request: .*was not sent/);
    expect(report).toMatch(new RegExp(finding));
  }
  expect(t.origin.calls.filter(({ url }) => url !== "/me")).toEqual([]);
  expect(await cleared()).toEqual([]);
});

test("explain takes a body from a file as it is, and lists what a write clears", SLOW, async () => {
  const { t } = await withProtocols();
  const body = '{\r\n"query": "{ notes }"}\r\n';
  await t.a.send("POST", "/graphql", { headers: as("bob", { "content-type": "application/json" }), body });
  await t.settled();
  const options = {
    ...at(t),
    cwd: folderWith({ "query.json": body, "image.png": Buffer.from([0x89, 0xff]) }),
  };
  const explain = (...args) => cli(["explain", "/graphql", ...args], options);
  expect((await explain("-d", "@query.json", ...cookie("bob; theme=dark"))).stdout).toMatch(
    /Would +hit.*Caller +user bob.*Also in key +the cookie "theme"\n.*Request +POST, a read.*Operations +notes\nTTL +3600 s/s,
  );
  expect((await explain(...data("mutation { pay }"))).stdout).toMatch(
    /Request +POST, a write.*Clears +namespace ann\nClears +namespace acme\n$/s,
  );
  for (const [args, message] of [
    [["-X", "GET", "-d", "{}"], "A GET has no body"],
    [["-X", "/graphql"], "Expected a method"],
    [["-d", "@image.png"], "image.png is not text"],
  ]) {
    expect(await explain(...args)).toMatchObject({ code: 2, stderr: expect.stringContaining(message) });
  }
});
