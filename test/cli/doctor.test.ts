import { buffer } from "node:stream/consumers";
import { expect, test } from "vitest";
import { freePort } from "../../src/node/listen.ts";
import { publicRoute, shop, sideServer, warmed } from "../scenarios/fixtures.ts";
import { scenario } from "../support/scenario.ts";
import { at, cli, json, patient, SLOW } from "./run.ts";

const config = patient(shop);

/** The failed check, as "name: message fix". */
async function failure(t, path, env, header) {
  const { code, ok, checks } = await json(["doctor", path, ...(header ? ["-H", header] : [])], at(t, env));
  expect(JSON.stringify(checks)).not.toContain("hunter2");
  const failures = checks.filter(({ status }) => status === "failed");
  expect([code, ok, failures.length, typeof failures[0]?.fix]).toEqual([1, false, 1, "string"]);
  return `${failures[0].name}: ${failures[0].message} ${failures[0].fix}`;
}

/** A server before the Worker. `alter(path, answer)` may replace each answer. */
async function inFront(t, alter) {
  const { url } = await sideServer(async (req, res) => {
    const body = req.method === "POST" ? await buffer(req) : undefined;
    const { status, headers, bytes } = alter(
      req.url,
      await t.a.send(req.method, req.url, { headers: req.headers, body }),
    );
    res.writeHead(status, headers).end(bytes);
  });
  return { EDGESTASH_URL: url };
}

test("a sound Worker passes, and only the probed URL is cleared", SLOW, async () => {
  const t = await scenario({ config });
  const refetched = await warmed(t, {
    probed: ["/products/7"],
    query: ["/products/7?a=1"],
    other: ["/products/8"],
  });
  const { code, stdout } = await cli(["doctor", "/products/7"], at(t));
  expect([code, stdout]).toEqual([
    0,
    expect.stringMatching(/ok +health.*ok +signature.*ok +redis.*ok +cache.*ok +purge/s),
  ]);
  expect(await refetched()).toEqual(["probed"]);

  const header = `Authorization: Bearer ${t.jwt({ sub: "u1" })}`;
  expect((await json(["doctor", `${t.b.url}/orders`, "-H", header], at(t))).ok).toBe(true);
});

test.each([
  ["keeps no bodies", { etagOnly: true }, { etag: '"1"' }],
  ["varies", {}, { vary: "accept-language, user-agent" }],
])("a route that %s passes", SLOW, async (_, route, headers) => {
  const t = await scenario({ config: patient(publicRoute(route)), origin: () => ({ headers, body: "a" }) });
  expect(await json(["doctor", "/a"], at(t))).toMatchObject({ code: 0 });
});

test("a URL that is not cacheable gets the reason", SLOW, async () => {
  const answers = {
    "/products/cookie": { headers: { "set-cookie": "a=1" } },
    "/products/secret": { headers: { "cache-control": "no-store" } },
    "/products/gone": { status: 404 },
    "/never-fresh": { headers: { "cache-control": "no-cache", etag: '"1"' } },
  };
  const t = await scenario({ config, origin: (req) => answers[req.url] ?? "plain" });
  for (const [path, reason] of [
    ["/products/cookie", /not cacheable: the response sets a cookie.*setCookie/],
    ["/products/secret", /not cacheable: Cache-Control says no-store/],
    ["/products/gone", /not cacheable: the origin answers 404/],
    ["/orders", /not cacheable: its route needs a credential.*-H/],
    ["/elsewhere", /not cacheable: neither a ttl nor the origin/],
    ["/never-fresh", /never fresh.*ttl/],
  ]) {
    expect(await failure(t, path)).toMatch(reason);
  }
  await t.origin.stop();
  expect(await failure(t, "/products/1")).toMatch(/^cache: .*origin cannot be reached.*ORIGIN_URL/);
});

test.each([
  [
    { UPSTASH_REDIS_REST_URL: undefined },
    /^health: .*UPSTASH_REDIS_REST_URL: is not set.*wrangler secret put/,
  ],
  [{ PURGE_SECRET: undefined }, /^signature: .*PURGE_SECRET is not set, so/],
  [{ UPSTASH_REDIS_REST_TOKEN: "wrong" }, /^redis: .*Redis did not confirm.*UPSTASH_REDIS_REST_TOKEN/],
])("a wrong binding is found: %o", SLOW, async (bindings, expected) => {
  const t = await scenario({ config, bindings, isolates: 1 });
  expect(await failure(t, "/products/1", { PURGE_SECRET: t.bindings.PURGE_SECRET ?? "whsec_AAAA" })).toMatch(
    expected,
  );
});

test("a wrong address, secret or clock is found before anything is fetched", SLOW, async () => {
  const t = await scenario({ config });
  const other = await sideServer((_, res) => res.end("Sign in"));
  const date = new Date(Date.now() + 3_600_000).toUTCString();
  const skewed = await inFront(t, (_, answer) => ({ ...answer, headers: { ...answer.headers, date } }));
  for (const [env, expected] of [
    [{ EDGESTASH_URL: `http://127.0.0.1:${await freePort()}` }, /^health: No answer.*ECONNREFUSED/],
    [{ EDGESTASH_URL: other.url }, /^health: .*not as edgestash does/],
    [{ PURGE_SECRET: "" }, /^signature: PURGE_SECRET is not set.*restart it: echo .* >> \.dev\.vars/],
    [{ PURGE_SECRET: "whsec_AAAA" }, /^signature: .*does not match/],
    [skewed, /^clock: .*3\d\d\d s behind.*NTP/],
  ]) {
    expect(await failure(t, "/products/1", env)).toMatch(expected);
  }
  expect(t.origin.calls).toEqual([]);
});

test("a cache in front, which no purge reaches, is found", SLOW, async () => {
  const t = await scenario({ config });
  let kept = null;
  const env = await inFront(t, (path, answer) => {
    if (path.startsWith("/_cache/")) return answer;
    if (kept) return { ...kept, headers: { ...kept.headers, "cf-cache-status": "HIT" } };
    if (answer.cacheStatus.includes("hit")) kept = answer;
    return answer;
  });
  expect(await failure(t, "/products/1", env)).toMatch(/^purge: Cloudflare's own cache.*enabled = false/);
});

test("a GraphQL error is no cached answer, and is not left in the cache", SLOW, async () => {
  const error = { data: null, errors: [{ message: "hunter2" }] };
  const bodies = {
    "/one": JSON.stringify(error),
    "/batch": JSON.stringify([{ data: { n: 1 } }, error]),
    "/none": JSON.stringify({ data: { errors: ["a field of that name"] }, errors: [] }),
    "/page": '<p class="errors">',
  };
  const t = await scenario({ config: patient(publicRoute()), origin: (req) => bodies[req.url] });
  for (const path of ["/one", "/batch"]) {
    expect(await failure(t, path)).toMatch(/^cache: .*200 with `errors`.*GraphQL/);
    await t.settled();
    const before = t.origin.calls.length;
    await t.a.get(path);
    expect(t.origin.calls.length).toBe(before + 1);
  }
  for (const path of ["/none", "/page"]) expect((await json(["doctor", path], at(t))).ok).toBe(true);
});

const guarded = patient({
  routes: [
    { path: "/cookie", namespace: { cookie: "sid" }, ttl: "1h" },
    { path: "/stripped", namespace: { cookie: "sid" }, ttl: "1h", setCookie: "strip" },
    { path: "/header", namespace: { header: "x-key" }, ttl: "1h" },
    { path: "/claim", namespace: { claim: "org" }, ttl: "1h" },
    { path: "/public", namespace: "public", ttl: "1h" },
  ],
});

test("stripping is recommended for a new cookie, and never for a rolling session", SLOW, async () => {
  let cookies = [];
  const t = await scenario({
    config: guarded,
    origin: () => ({ headers: { "set-cookie": cookies }, body: "a" }),
  });
  for (const [path, sent, name] of [
    ["/cookie", "sid=hunter2", "sid"],
    ["/cookie", "sid=hunter2", "sid.0"],
    ["/cookie", "sid=hunter2", "__Host-sid"],
    ["/cookie", "sid=hunter2; refresh=hunter2", "refresh"],
  ]) {
    cookies = ["theme=dark", `${name}=hunter2-next; Max-Age=600`];
    const finding = await failure(t, path, {}, `Cookie: ${sent}`);
    expect(finding).toContain(`renews the cookie "${name}"`);
    expect(finding).toMatch(/unstored.*expire under an active user/);
    expect(finding).not.toContain("strip");
  }
  // A public route's origin is not sent the client's cookie, and so cannot renew it.
  cookies = ["theme=dark", "login=hunter2-next"];
  expect(await failure(t, "/public", {}, "Cookie: login=hunter2")).toContain('setCookie = "strip"');
  cookies = ["theme=sid"];
  expect(await failure(t, "/cookie", {}, "Cookie: sid=hunter2")).toContain('setCookie = "strip"');

  cookies = ["sid=hunter2"];
  const { code, stdout } = await cli(["doctor", "/stripped", "-H", "Cookie: sid=hunter2"], at(t));
  expect([code, stdout]).toEqual([
    0,
    expect.stringMatching(/warning +cache .*only the miss renews the cookie "sid"/),
  ]);
  expect(stdout).not.toContain("hunter2");
});

test("doctor and explain name the credential that is missing or bad", SLOW, async () => {
  const login = { status: 302, headers: { location: "/login", "set-cookie": "return=1" } };
  const t = await scenario({
    config: guarded,
    origin: (req) => (req.url === "/cookie" ? login : { status: 401 }),
  });
  for (const [path, header, name, advice] of [
    ["/cookie", "Cookie: other=hunter2", 'the cookie "sid"', '-H "Cookie: sid=…"'],
    ["/cookie", "Cookie: sid=hunter2", 'the cookie "sid"', "answers 302"],
    ["/header", undefined, 'the header "x-key"', '-H "x-key: …"'],
    ["/header", "X-Key: hunter2", 'the header "x-key"', "answers 401"],
    ["/claim", undefined, 'the claim "org"', '-H "Authorization: Bearer …"'],
    ["/claim", "Authorization: Bearer hunter2", 'the claim "org"', "JWT_SECRET"],
  ]) {
    const finding = await failure(t, path, {}, header);
    expect(finding).toContain(name);
    expect(finding).toContain(advice);
    const { stdout } = await cli(["explain", path, ...(header ? ["-H", header] : [])], at(t));
    expect(stdout).toMatch(new RegExp(`^Expects .*${name}$`, "m"));
    expect(stdout).not.toContain("hunter2");
  }
});
