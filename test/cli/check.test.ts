import { join } from "node:path";
import { parse } from "smol-toml";
import { expect, test } from "vitest";
import { parseConfig } from "../../src/config/schema.ts";
import { reachWarnings } from "../../src/node/cli/check/reach.ts";
import { reviewFile } from "../../src/node/cli/check/review.ts";
import { shadowWarnings } from "../../src/node/cli/check/shadows.ts";
import { blocks } from "../docs/pages.ts";
import { root } from "../support/bundles.ts";
import { cli, folderWith, json, SLOW, utf16 } from "./run.ts";

const route = { path: "/a/:id", namespace: "public", groups: ["a:{id}"], ttl: "1h" };
const personal = { path: "/me/:n", namespace: { header: "x-key" } };
const TOML = '[[routes]]\npath = "/a"\nttl = "1h"\n';
const WRANGLER = `[vars]\nORIGIN_URL = "https://api.test"\n${TOML.replace("routes", "vars.CACHE.routes")}`;

const worker = (CACHE, vars, top) => ({
  "wrangler.json": JSON.stringify({ vars: { ORIGIN_URL: "https://api.test", CACHE, ...vars }, ...top }),
});
const check = (files, ...args) => json(["check", ...args], { cwd: folderWith(files) });

test.each([
  ["wrangler.toml", `\uFEFF${WRANGLER.replaceAll("\n", "\r\n")}`],
  [
    "wrangler.jsonc",
    '{ // mine\n "vars": { "ORIGIN_URL": "https://a.test/", "CACHE": { "routes": [{ "path": "/a" },] } } }',
  ],
  ["wrangler.json", worker(JSON.stringify({ routes: [route] }))["wrangler.json"]],
  ["cache.toml", TOML],
  ["CACHE.JSON", utf16(JSON.stringify({ routes: [route] }))],
  ["settings", JSON.stringify({ CACHE: { routes: [route] } })],
])("%s is read", SLOW, async (file, content) => {
  const args = file.startsWith("wrangler") ? [] : [file];
  expect(await check({ [file]: content }, ...args)).toEqual({
    code: 0,
    ok: true,
    file,
    routes: 1,
    errors: [],
    warnings: [],
  });
});

test.each([
  [/routes\[0\].ttl: expected/, worker({ routes: [{ path: "/a", ttl: "soon" }] })],
  [/expected a Hono pattern/, worker({ routes: [{ path: "/:id{(}" }] })],
  [/ORIGIN_URL: expected an http/, worker({}, { ORIGIN_URL: "api.test" })],
  [
    /env.live: CACHE.rutes: unknown key/,
    worker({}, {}, { env: { live: { vars: { CACHE: { rutes: [] } } } } }),
  ],
  [/wrangler.toml is empty/, { "wrangler.toml": "" }],
  [/line 1 is not valid utf-8/, { "wrangler.toml": Buffer.from("# café", "latin1") }],
  [/Invalid TOML.*line 2/, { "wrangler.toml": "[vars]\nPURGE_SECRET = hunter2" }],
  [/line 2.*keep one of the two/, { "wrangler.toml": "[vars.CACHE.identity]\n[vars.CACHE.identity]" }],
  [/Invalid JSON: comma expected, at line 2/, { "wrangler.json": '{ "a": "hunter2"\n"b": 1 }' }],
])("fails with %s", SLOW, async (message, files) => {
  const { code, stdout, stderr } = await cli(["check"], { cwd: folderWith(files) });
  expect([code, stdout + stderr]).toEqual([1, expect.stringMatching(message)]);
  expect(stdout + stderr).not.toContain("hunter2");
});

const hooks = { cms: { scheme: "github", secret: "HOOK", purge: { groups: "a:{post.id}" } } };
const many = Array.from({ length: 80 }, (_, index) => ({ ...route, path: `/${index}/:id` }));

test.each([
  [/routes\[1\] .* is shadowed by routes\[0\]/, worker({ routes: [{ path: "/*" }, route] })],
  [/no route fills "b"/, worker({ routes: [{ ...route, clears: ["a:7", "a:{id}", "b"] }] })],
  [
    /routes\[0\].groups: no route fills "b"/,
    worker({ routes: [{ path: "/b", methods: "POST", groups: "b" }] }),
  ],
  [/hooks.cms.purge.groups: no route fills/, worker({ hooks })],
  [/Use clearsEverywhere/, worker({ routes: [route, { ...personal, clears: "a:{n}" }] })],
  [
    /only one names its namespace by param/,
    worker({
      routes: [
        { path: "/u/:id", methods: "GET", namespace: { header: "x-key", param: "id" }, groups: "a", ttl: 1 },
        { path: "/a", methods: "POST", namespace: { header: "x-key" }, clears: "a" },
      ],
    }),
  ],
  [/has no write/, worker({ routes: [{ ...route, methods: "get", clears: "a:{id}" }] })],
  [/HEAD counts as GET/, worker({ routes: [{ ...route, methods: "HEAD" }] })],
  [/cacheBody does nothing/, worker({ routes: [{ ...route, methods: "GET", cacheBody: true }] })],
  [/issuer and audience/, worker({ jwt: { jwksUrl: "https://login.test/keys" } })],
  [/shadow is on/, worker({ audit: { shadow: true } })],
  [/5120 at most/, worker({ routes: many })],
  [/Cloudflare's own cache/, worker({}, {}, { cache: { enabled: true } })],
  [/vars.PURGE_SECRET is a secret/, worker({}, { PURGE_SECRET: "hunter2" })],
  [/vars.HOOK is a secret/, worker({ routes: [route], hooks }, { HOOK: "hunter2" })],
  [/hooks.cms.secret names/, worker({ routes: [route], hooks }, {}, { secrets: { required: [] } })],
  [
    /JWT_SECRET/,
    worker({ routes: [{ path: "/a", namespace: { claim: "sub" } }] }, {}, { secrets: { required: [] } }),
  ],
  [/ORIGIN_URL is not set/, worker({}, { ORIGIN_URL: "" })],
  [/on this machine/, worker({}, { ORIGIN_URL: "http://localhost:3000" })],
  [/does not read vars.cache/, worker(undefined, { cache: {} })],
  [
    /env.live: .*does not inherit/,
    worker({}, {}, { env: { live: { vars: { ORIGIN_URL: "https://a.test" } } } }),
  ],
  [/ignores wrangler.toml/, { ...worker({}), "wrangler.toml": WRANGLER }],
  [/cannot read UTF-16/, { "wrangler.toml": utf16(WRANGLER) }],
])("warns with %s", SLOW, async (message, files) => {
  const { code, warnings } = await check(files);
  expect([code, warnings]).toEqual([0, [expect.stringMatching(message)]]);
  expect(warnings[0]).not.toContain("hunter2");
});

test("--strict fails on a warning", SLOW, async () => {
  expect(await check(worker({ audit: { shadow: true } }), "--strict")).toMatchObject({ code: 1, ok: false });
});

test.each([
  [["/a/*", "/a"], true],
  [["*", "/"], true],
  [["/a/:id", "/a/new"], true],
  [["/a/:id", "/a/:n{[0-9]+}"], true],
  [["/a/:id{[0-9]+}", "/a/7"], true],
  [["/a/:id{[0-9]+}", "/a/:n{[0-9]+}"], true],
  [["/a/:rest{.+}", "/a/:n{.+}"], true],
  [["/a", "/a/:id", "/a/:id?"], true],
  [["GET /a/*", "POST /a/*", "GET,POST /a/b"], true],
  [["/a/new", "/a/:id"], false],
  [["/a/:id", "/a/*"], false],
  [["/a/:id", "/a/:id?"], false],
  [["/a/:id", "/a/:rest{.+}"], false],
  [["/a/:id{[0-9]+}", "/a/:slug"], false],
  [["/a/:id{[0-9]+}", "/a/:slug{[a-z]+}"], false],
  [["GET /a/*", "/a/b"], false],
])("the last of %j is shadowed: %s", (lines, shadowed) => {
  const routes = lines
    .map((line) => line.split(" ").reverse())
    .map(([path, methods]) => ({ path, methods: methods?.split(",") }));
  expect([...shadowWarnings(parseConfig({ routes }).routes)]).toHaveLength(shadowed ? 1 : 0);
});

const [user, tenant] = [{ claim: "sub" }, { claim: "org", shared: true }];
const [key, session] = [{ header: "x-key" }, { cookie: "session" }];
const writer = (namespace, more) => ({ path: "/w/:id", methods: "POST", namespace, groups: "g", ...more });
const reader = (namespace, more) => ({
  path: "/r/:id/:org",
  methods: "GET",
  namespace,
  groups: "g",
  ...more,
});
const unreached = (...routes) => [...reachWarnings(parseConfig({ routes }).routes)];

test.each([
  [user, "public", /claim "sub".*outside any namespace/],
  [user, undefined, /outside any namespace/],
  [session, "public", /cookie "session".*outside any namespace/],
  [tenant, user, /claim "org".*under claim "sub"/],
  [user, tenant, /claim "sub".*under claim "org"/],
  [user, { claim: "email" }, /under claim "email"/],
  [user, key, /under header "x-key".*Cache-Namespace/],
  [session, user, /under claim "sub".*Cache-Namespace/],
  [user, { ...key, param: "id" }, /under param "id".*values are equal/],
  [key, { header: "x-other" }, /under header "x-other"/],
  [session, { cookie: "other" }, /under cookie "other"/],
  [session, { header: "session" }, /under header "session"/],
  [{ ...key, param: "id" }, key, /only one names its namespace by param/],
  [{ ...key, param: "id" }, { ...key, param: "org" }, /param "id".*under param "org"/],
])("a write under %j does not reach %j", (from, to, message) => {
  const warning = [expect.stringMatching(message)];
  expect(unreached(writer(from), reader(to))).toEqual(warning);
  expect(unreached(writer(from, { groups: [], clears: "g" }), reader(to))).toEqual(warning);
  expect(unreached(writer(from, { clearsEverywhere: "other" }), reader(to))).toEqual(warning);
  expect(unreached(writer(from, { clearsEverywhere: "g" }), reader(to))).toEqual([]);
});

test("each route out of reach is named, and no other", SLOW, async () => {
  const routes = [
    { path: "/orders", namespace: user, groups: "order:list" },
    reader(user, { path: "/mine", groups: "order:list" }),
    reader("public", { path: "/top", groups: "order:list" }),
    reader(undefined, { path: "/new/:kind", groups: "order:{kind}" }),
    reader(tenant, { path: "/team", groups: "order:list" }),
  ];
  expect((await check(worker({ routes }))).warnings).toEqual([
    expect.stringMatching(
      /^CACHE.routes.0..groups: .* by routes.2. .\/top. and routes.3. \S+ outside.*"GET"/,
    ),
    expect.stringMatching(/^CACHE.routes.0..groups: .* by routes.4. .\/team. under claim "org"/),
  ]);
});

test.each([
  ["the claim is the same", writer({ claim: "org" }), reader(tenant)],
  ["the header is the same", writer({ header: "X-Key" }), reader(key)],
  ["the param is the same", writer({ ...key, param: "id" }), reader({ ...session, param: "id" })],
  [
    "the param is in the same place",
    writer({ ...key, param: "id" }),
    reader({ ...key, param: "user" }, { path: "/w/:user{[0-9]+}/orders" }),
  ],
  ["a public write clears everywhere", writer("public"), reader(user)],
  ["so does one without a namespace", writer(undefined), reader(user)],
  ["there is no write", writer(user, { methods: "GET" }), reader("public")],
  ["clears is empty", writer(user, { clears: [] }), reader("public")],
  ["the other route stores nothing", writer(user), reader("public", { bypass: true })],
  ["the groups differ", writer(user, { groups: "u:{id}" }), reader("public", { groups: "u:{id}:avatar" })],
  [
    "another of its groups is cleared everywhere",
    writer(user, { clearsEverywhere: "all" }),
    reader("public", { groups: ["g", "all"] }),
  ],
])("no route is out of reach when %s", (_, ...routes) => {
  expect(unreached(...routes)).toEqual([]);
});

test("no route is out of reach in the project's own configuration, or in the docs", () => {
  expect(reviewFile(join(root, "wrangler.toml")).warnings).toEqual([
    expect.stringMatching(/ORIGIN_URL is not set/),
  ]);
  const examples = blocks("toml").flatMap(({ code }) => {
    const document = JSON.parse(JSON.stringify(parse(code)));
    const config = document.vars?.CACHE ?? document;
    return config.routes?.[0].path ? [config] : [];
  });
  expect(examples.length).toBeGreaterThan(0);
  expect(examples.flatMap((config) => [...reachWarnings(parseConfig(config).routes)])).toEqual([]);
});
