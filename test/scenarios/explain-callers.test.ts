import { expect, test } from "vitest";
import { bearer, isHit } from "./fixtures.ts";
import { as, BY_COOKIE, ROUTES, sessionApp } from "./sessions.ts";

const identity = [BY_COOKIE, { header: "authorization", tenant: "org" }];

async function explaining(options) {
  const world = await sessionApp({ identity, ...options });
  async function explain(headers, url = "/api/notes", more = {}) {
    await world.t.settled();
    const { json, text } = await world.t.b.signed("/_cache/explain", { url, headers, ...more });
    expect(text).not.toMatch(/laptop|hunter2|secret\.test|eyJ/);
    return json;
  }
  return { ...world, explain };
}

test("tells the credential, the user and the tenants, and finds their entry", async () => {
  const { t, app, read, explain } = await explaining();
  const token = bearer(t.jwt({ sub: "bob", org: ["zeta", "acme"] }));
  await read(as("laptop"));
  await read(token);
  expect(await explain(as("laptop"))).toMatchObject({
    would: "hit",
    namespace: "ann",
    caller: { credential: { cookie: "sid" }, user: "ann", tenants: ["acme"], lookup: { path: "/me" } },
  });
  expect(app.lookups).toBe(1);
  const { would, caller } = await explain(token);
  expect([would, caller]).toEqual([
    "hit",
    {
      expected: [{ cookie: "sid" }, { header: "authorization" }],
      credential: { header: "authorization" },
      user: "bob",
      tenants: ["acme", "zeta"],
    },
  ]);
  await read(as("laptop"), "/team/plan");
  expect(await explain(as("bob"), "/team/plan")).toMatchObject({ would: "hit", namespace: "acme" });
});

test("tells why the caller is nobody, with the detail that a real request gets", async () => {
  const { t, app, read, explain } = await explaining();
  const usual = app.lookup;
  for (const [headers, detail, cause, lookup = usual, path] of [
    [{}, "no-credential", "no credential"],
    [bearer("hunter2"), "bad-credential", "malformed"],
    [bearer(t.jwt({ sub: "ann" }, { expiresIn: -60 })), "bad-credential", "expired"],
    [bearer(t.jwt({ sub: { id: "hunter2" } })), "bad-credential", "sub is neither"],
    [as("hunter2"), "nobody", "/me said that nobody"],
    [as("phone"), "nobody", "without user.id", () => '{"id":"hunter2"}'],
    [as("laptop"), "identity-unavailable", "answered 500", () => ({ status: 500, body: "hunter2" })],
    [as("laptop"), "identity-unavailable", "not JSON", () => "hunter2"],
    [bearer(t.jwt({ sub: "ann", org: ["a", "b"] })), "no-tenant", "org names 2", usual, "/team/plan"],
  ]) {
    app.lookup = lookup;
    expect(await explain(headers, path)).toMatchObject({
      would: "bypass",
      caller: { user: path ? "ann" : null, problem: { detail, cause: expect.stringContaining(cause) } },
    });
    expect((await read(headers, path)).cacheStatus).toContain(`detail=${detail}`);
  }
});

test("names the stamps of a route, a session and the guard", async () => {
  const { t, app, read, write, explain } = await explaining();
  const names = ({ changedStamps }) => changedStamps.map(({ stamp }) => stamp);
  await read(as("laptop"));
  await t.a.purge({ urls: ["/api/other"] });
  expect(names((await explain(as("laptop"))).entry)).toEqual([
    "every url of the user and tenant routes at /api",
  ]);

  await read(as("hunter2"), "/team/plan");
  app.write = () => ({ status: 401 });
  await write(as("hunter2"), "/auth/sign-in");
  expect(names((await explain(as("hunter2"))).caller.lookup)).toEqual(["the session of this credential"]);

  const groups = Array.from({ length: 200 }, (_, index) => `"g${index}"`).join(", ");
  app.read = () => ({ headers: { "cache-groups": groups }, body: "many" });
  for (const _ of Array(2)) await read(as("bob"));
  await t.a.purge({ groups: ["unrelated"] });
  expect(names((await explain(as("bob"))).entry)).toEqual(["the guard, which any purge changes"]);
});

test("tells what a write would clear, and neither sends it nor writes to Redis", async () => {
  const narrow = { path: "/api/seen", namespace: "user", clears: ["inbox"], clearsEverywhere: ["stats"] };
  const { t, app, read, explain } = await explaining({ routes: [narrow, ...ROUTES] });
  await read(as("laptop"));
  t.gateway.reset();
  const clears = async (headers, url) => (await explain(headers, url, { method: "post" })).request.clears;
  expect(await clears(as("laptop"))).toEqual(["namespace ann", "namespace acme"]);
  expect(await clears(as("cy", bearer(t.jwt({ sub: "bob" }))))).toEqual([
    "namespace cy",
    "namespace zeta",
    "namespace bob",
  ]);
  expect(await clears(as("laptop"), "/api/seen")).toEqual([
    "group inbox in namespace ann",
    "group inbox in namespace acme",
    "group stats",
  ]);
  expect(await clears({})).toEqual([]);
  app.lookup = () => ({ status: 503 });
  expect(await clears(as("bob"))).toEqual([
    "every url of the user and tenant routes at /api/seen",
    "every url of the user and tenant routes at /team",
    "every url of the user and tenant routes at /api",
  ]);

  await t.settled();
  const commands = t.gateway.trips.flatMap((trip) => trip.commands.map(([name]) => name));
  expect([...new Set(commands)]).toEqual(["MGET"]);
  expect(t.origin.calls.filter(({ method }) => method !== "GET")).toEqual([]);
  expect(isHit(await read(as("laptop")))).toBe(true);
});
