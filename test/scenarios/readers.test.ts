// What tells one caller from another, and what must not pass from one to the next.
import { describe, expect, test } from "vitest";
import { scenario } from "../support/scenario.ts";
import { bearer, isHit, publicRoute } from "./fixtures.ts";
import { detail, patient, saying, scripts, sharedScenario, texts } from "./traffic.ts";

const { add, calls, origin } = scripts();
const own = (fields) => publicRoute({ namespace: { claim: "sub" }, ...fields }, patient);

/** The responses to one request for each of `callers`, in turn. */
async function inTurn(t, path, ...callers) {
  const responses = [];
  for (const headers of callers) responses.push(await t.a.get(path, headers));
  return responses;
}

describe.each([
  ["a public route", publicRoute({}, patient)],
  ["a ttl without a namespace", publicRoute({ namespace: undefined }, patient)],
  ["no route", patient],
])("on %s", (_, config) => {
  const t = sharedScenario({ config, origin });

  test.each([
    "Cf-Access-Jwt-Assertion",
    "Cf-Access-Authenticated-User-Email",
    "X-Amzn-Oidc-Data",
    "X-Goog-IAP-JWT-Assertion",
    "X-MS-CLIENT-PRINCIPAL-ID",
    "X_Auth_Request_User",
    "Remote-User",
    "X-Api-Key",
  ])("nobody gets the answer to another's %s", async (name) => {
    const path = add(({ headers }) => ({
      ...saying("max-age=60"),
      body: `for ${headers[name.toLowerCase()]}`,
    }));
    const [, second, third] = await inTurn(t, path, { [name]: "ann" }, { [name]: "bob" }, {});
    expect(second.text).toMatch(/^for (bob|undefined)$/);
    expect(third.text).toBe("for undefined");
  });
});

describe("in a user's namespace", () => {
  const t = sharedScenario({ config: own({ privateHeaders: "X-Renewed" }), origin });
  const as = (sub, headers, claims) => ({ ...bearer(t.jwt({ sub, ...claims })), ...headers });

  test("a gateway's identity joins the key", async () => {
    const callers = ["a", "b", "a"].map((user) => as("service", { "cf-access-jwt-assertion": user }));
    expect(texts(await inTurn(t, add({}), ...callers))).toEqual(["1", "2", "1"]);
  });

  test.each(['"1"', 'W/"1"', "1"])(
    "the ETag %s, which the origin gives everybody, is bound to its reader",
    async (etag) => {
      const path = add({ headers: { etag }, body: "the same for both" });
      const anns = (await t.a.get(path, as("ann"))).headers.etag;
      const revisit = (user) => as(user, { "if-none-match": anns });
      const responses = await inTurn(t, path, revisit("bob"), revisit("bob"), revisit("ann"));
      expect(responses.map((one) => [one.status, isHit(one)])).toEqual([
        [200, false],
        [200, true],
        [304, true],
      ]);
      for (const [method, name] of [
        ["PUT", "if-match"],
        ["GET", "if-match"],
        ["PUT", "if-none-match"],
      ]) {
        await t.b.send(method, path, { headers: as("ann", { [name]: `"other", ${anns}` }) });
        expect(calls(path).at(-1)[name]).toBe(`"other", ${etag}`);
      }
    },
  );

  test("a body that changes under one ETag is sent again", async () => {
    const path = add({ headers: { etag: '"1"' } });
    const { etag } = (await t.a.get(path, as("ann"))).headers;
    await t.b.purge({ urls: path });
    expect(await t.a.get(path, as("ann", { "if-none-match": etag }))).toMatchObject({
      status: 200,
      text: "2",
    });
  });

  test("a date, which cannot be bound, gives neither a 304 nor a part", async () => {
    const date = "Sun, 06 Nov 1994 08:49:37 GMT";
    const path = add({ headers: { "last-modified": date } });
    const responses = await inTurn(
      t,
      path,
      as("bob", { "if-modified-since": date }),
      as("bob", { "if-range": date, range: "bytes=0-0" }),
    );
    expect(responses.map(({ status }) => status)).toEqual([200, 200]);
  });

  test("without Redis the origin judges the reader's own tag, and never sees another's as a match", async () => {
    const answer = ({ headers }) => ({
      status: headers["if-none-match"] === '"1"' ? 304 : 200,
      headers: { etag: '"1"' },
    });
    const t = await scenario({ config: own(), origin: answer, isolates: 1 });
    const [ann, bob] = ["ann", "bob"].map((sub) => bearer(t.jwt({ sub })));
    const { etag } = (await t.a.get("/me", ann)).headers;
    t.gateway.intercept = ({ res }) => res.destroy();
    const responses = await inTurn(
      t,
      "/me",
      { ...ann, "if-none-match": etag },
      { ...bob, "if-none-match": etag },
    );
    expect(responses.map(({ status, headers }) => [status, headers.etag])).toEqual([
      [304, etag],
      [200, '"1"'],
    ]);
  });

  test.each([
    "x-renewed",
    "set-auth-token",
    "x-access-token",
    "x-csrf-token",
    "x-xsrf-token",
    "x-request-id",
    "x-amzn-requestid",
    "traceparent",
    "x-ratelimit-remaining",
    "ratelimit",
  ])("%s goes to the client that fetched it, and is never stored", async (name) => {
    const path = add({ headers: { [name]: "of-one-exchange", "x-next-page-token": "2" } });
    const responses = await inTurn(t, path, as("ann"), as("ann", {}, { iat: 1 }));
    expect(responses.map(({ headers }) => [headers[name], headers["x-next-page-token"]])).toEqual([
      ["of-one-exchange", "2"],
      [undefined, "2"],
    ]);
    await t.settled();
    expect(String(await t.redis.mget(await t.redis.keys("*")))).not.toContain("of-one-exchange");
  });

  test("Entra's claims of one token do not split an entry, and a role does", async () => {
    const token = (n, roles = "reader") => as("ann", {}, { uti: `u${n}`, aio: `a${n}`, rh: `r${n}`, roles });
    expect(texts(await inTurn(t, add({}), token(1), token(2), token(3, "admin")))).toEqual(["1", "1", "2"]);
  });

  test("a bot filter's cookie is left out of the entry, and any other still keeps it from being stored", async () => {
    const bot = "__cf_bm=abc; Path=/; Secure";
    const stored = await inTurn(t, add({ headers: { "set-cookie": bot } }), as("ann"), as("ann"));
    expect(stored.map(({ text, headers }) => [text, headers["set-cookie"]])).toEqual([
      ["1", [bot]],
      ["1", undefined],
    ]);
    expect(detail(await t.a.get(add({ headers: { "set-cookie": [bot, "cart=1"] } }), as("ann")))).toBe(
      "set-cookie",
    );
  });
});

test("a header that privateHeaders newly names is left out of the entries that have it", async () => {
  const answer = () => ({ headers: { "x-renewed": "old" } });
  const before = await scenario({ config: publicRoute(), origin: answer, isolates: 1 });
  await before.a.get("/a");
  await before.settled();
  const config = publicRoute({ privateHeaders: ["X-Renewed"] });
  const response = await (await scenario({ config, redis: before.redisUrl, isolates: 1 })).a.get("/a");
  expect([isHit(response), response.headers["x-renewed"]]).toEqual([true, undefined]);
});

test.each(["jti", "iat", "uti"])(
  "tokens that differ only in %s differ where it names the namespace",
  async (claim) => {
    const t = await scenario({ config: own({ namespace: { claim } }), isolates: 1 });
    const callers = [1, 2, 1].map((value) => bearer(t.jwt({ sub: "ann", [claim]: value })));
    expect(texts(await inTurn(t, "/a", ...callers))).toEqual(["response 1", "response 2", "response 1"]);
  },
);

describe("a cookie in the forms that libraries send", () => {
  const routes = [
    { path: "/open/*", ttl: "1h" },
    { path: "/*", namespace: { cookie: "session" }, ttl: "1h" },
  ];
  const t = sharedScenario({
    config: { routes, ...patient },
    origin: ({ headers, n }) => ({ ...saying("max-age=60"), body: `${headers.cookie} ${n}` }),
  });

  test.each([
    "session.0=same; session.1=WHO",
    "session.1=WHO; theme=dark; session.0=same",
    "__Secure-session=WHO",
    "__Host-session.0=WHO",
    "session=same; session.0=WHO",
    "session=chunks-1; sessionC1=WHO",
  ])("%s is cached for that caller alone, and is a credential on every path", async (form) => {
    const [ann, bob] = ["ann", "bob"].map((who) => ({ cookie: form.replace("WHO", who) }));
    const path = `/${encodeURIComponent(form)}`;
    const responses = await inTurn(t, path, ann, bob, ann);
    expect(responses.map(({ text }) => text.replace(/ \d+$/, ""))).toEqual([
      ann.cookie,
      bob.cookie,
      ann.cookie,
    ]);
    expect(responses.map(isHit)).toEqual([false, false, true]);
    expect(detail(await t.a.get(`/open${path}`, ann))).toBe("authorization");
  });

  test("its chunks name the namespace that the whole value does", async () => {
    const chunked = { cookie: "session.1=def; session.0=abc" };
    await t.a.get("/whole", chunked);
    await t.settled();
    await t.b.send("PUT", "/whole", { headers: { cookie: "session=abcdef" } });
    expect(isHit(await t.a.get("/whole", chunked))).toBe(false);
  });
});

describe.each([
  ["a user's route", { namespace: { claim: "sub" } }],
  ["a public route", {}],
])("vary on %s", (_, fields) => {
  const t = sharedScenario({ config: publicRoute({ ...fields, vary: "X-Tenant" }, patient), origin });
  const tenant = ({ headers }) => ({
    headers: { etag: '"1"' },
    body: headers["x-tenant"] ?? headers.x_tenant ?? "none",
  });
  const asking = (headers) => ({ ...bearer(t.jwt({ sub: "ann" })), ...headers });

  test("keeps each value's answer apart, here and in the browser", async () => {
    const path = add(tenant);
    const callers = [
      { "x-tenant": "north" },
      { "x-tenant": "south" },
      { x_tenant: "east" },
      {},
      { "x-tenant": "north" },
    ];
    const responses = await inTurn(t, path, ...callers.map(asking));
    expect(texts(responses)).toEqual(["north", "south", "east", "none", "north"]);
    expect([calls(path).length, responses[4].headers.vary]).toEqual([4, "x-tenant"]);
    const switched = await t.a.get(
      path,
      asking({ "x-tenant": "south", "if-none-match": responses[0].headers.etag }),
    );
    expect(switched.text).toBe("south");
  });

  test("goes by what the origin got", async () => {
    const hidden = asking({ "x-tenant": "north", connection: "x-tenant" });
    expect(texts(await inTurn(t, add(tenant), hidden, asking({ "x-tenant": "north" })))).toEqual([
      "none",
      "north",
    ]);
  });
});

test.each([
  [{ claim: "sub" }, "1h", true],
  [{ claim: "sub" }, undefined, false],
  [{ claim: "sub", shared: true }, "1h", false],
  ["public", "1h", false],
])("ignoreNoStore in %j with the ttl %s stores: %s", async (namespace, ttl, stores) => {
  const config = publicRoute({ namespace, ttl, ignoreNoStore: true });
  const t = await scenario({ config, origin: () => saying("no-store, max-age=60"), isolates: 1 });
  const [, second] = await inTurn(t, "/a", bearer(t.jwt({ sub: "ann" })), bearer(t.jwt({ sub: "ann" })));
  expect([isHit(second), second.headers["cache-control"]]).toEqual([stores, "no-store, max-age=60"]);
});
