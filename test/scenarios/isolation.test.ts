import { createHash } from "node:crypto";
import { exportJWK, exportSPKI, generateKeyPair, SignJWT } from "jose";
import { describe, expect, test } from "vitest";
import { scenario } from "../support/scenario.ts";
import { bearer, isHit, publicRoute, shop, sideServer } from "./fixtures.ts";

const routed = (namespace, path = "/*") => ({ routes: [{ path, namespace, groups: "data", ttl: "1h" }] });

/** Fills `path` for `owner`, then expects that none of `others` gets that body, on either isolate. */
async function expectPrivate(t, path, owner, others) {
  const secret = (await t.a.get(path, owner)).text;
  await t.settled();
  for (const isolate of t.isolates) {
    expect((await isolate.get(path, owner)).text).toBe(secret);
    for (const [name, headers] of Object.entries(others)) {
      expect((await isolate.get(path, headers)).text, name).not.toBe(secret);
    }
  }
}

describe("a claim namespace", () => {
  test("no other token reads a user's entry", async () => {
    const t = await scenario({ config: shop });
    const claims = { sub: "u1", scope: "read write" };
    const token = t.jwt(claims);
    const [, payload] = token.split(".");
    const otherSignature = t.jwt({ sub: "u2" }).split(".")[2];
    await expectPrivate(t, "/orders", bearer(token), {
      none: {},
      "another user": bearer(t.jwt({ ...claims, sub: "u2" })),
      forged: bearer(t.jwt(claims, { secret: "guessed" })),
      spliced: bearer(token.replace(/[^.]+$/, otherSignature)),
      unsigned: bearer(`${Buffer.from('{"alg":"none"}').toString("base64url")}.${payload}.`),
      expired: bearer(t.jwt(claims, { expiresIn: -1 })),
      "not yet valid": bearer(t.jwt({ ...claims, nbf: Date.now() / 1000 + 600 })),
      "without exp": bearer(t.jwt({ ...claims, exp: undefined })),
      narrower: bearer(t.jwt({ ...claims, scope: "read" })),
      "another scheme": { authorization: `Basic ${token}` },
      "a namespace header": { "cache-namespace": "u1" },
    });
  });

  test("a renewed token reads the same entry", async () => {
    const t = await scenario({ config: shop });
    await t.a.get("/orders", bearer(t.jwt({ sub: 7, role: "a", jti: "1", iat: 1 })));
    const renewed = t.jwt({ role: "a", sub: 7, jti: "2", iat: 2 }, { expiresIn: 99 });
    expect((await t.a.get("/orders", bearer(renewed))).text).toBe("response 1");
  });

  test("a token stops reading when it expires, though its signature was remembered", async () => {
    const t = await scenario({ config: shop });
    const exp = Math.floor(Date.now() / 1000) + 10;
    const user = bearer(t.jwt({ sub: "u1", exp }));
    await t.a.get("/orders", user);
    expect(isHit(await t.a.get("/orders", user))).toBe(true);
    await t.advance(exp * 1000 - Date.now() + 20);
    const late = await t.a.get("/orders", user);
    expect([late.text, late.cacheStatus]).toEqual([
      "response 2",
      "edgestash; fwd=bypass; detail=bad-credential",
    ]);
  });

  test("a missing or invalid credential reaches the origin as sent, and costs no Redis command", async () => {
    const t = await scenario({ config: shop });
    expect((await t.a.get("/orders")).cacheStatus).toBe("edgestash; fwd=bypass; detail=no-credential");
    await t.a.get("/orders", bearer("junk"));
    await t.a.get("/orders", bearer(t.jwt({ sub: { id: 1 } })));
    expect(t.origin.calls[1].headers.authorization).toBe("Bearer junk");
    expect(t.gateway.trips).toEqual([]);
  });

  test("ids too large for a double are not cached, since two of them can be equal as numbers", async () => {
    const t = await scenario({ config: shop });
    const user = bearer(t.jwt({ sub: "team", member: 2 ** 60 }));
    await t.a.get("/orders", user);
    expect((await t.a.get("/orders", user)).text).toBe("response 2");
  });

  test("shared = true serves a tenant's users one entry, and no other tenant", async () => {
    const t = await scenario({ config: routed({ claim: "org.id", shared: true }) });
    const member = (sub, id) => bearer(t.jwt({ sub, org: { id } }));
    await expectPrivate(t, "/plan", member("u1", "acme"), {
      "another tenant": member("u1", "other"),
      "no tenant": bearer(t.jwt({ sub: "u1" })),
    });
    expect((await t.b.get("/plan", member("u2", "acme"))).text).toBe("response 1");
  });

  test("issuer and audience are checked", async () => {
    const t = await scenario({ config: { ...shop, jwt: { issuer: "us", audience: ["api", "web"] } } });
    const detail = async (claims) =>
      (await t.a.get("/orders", bearer(t.jwt({ sub: "u1", ...claims })))).cacheStatus;
    expect(await detail({ iss: "us", aud: "web" })).toContain("stored");
    for (const claims of [{ iss: "them", aud: "web" }, { iss: "us", aud: "other" }, {}]) {
      expect(await detail(claims)).toContain("bad-credential");
    }
  });
});

describe("a JWKS", () => {
  const sign = (alg, key) =>
    new SignJWT({ sub: "u1" }).setProtectedHeader({ alg, kid: "k1" }).setExpirationTime("1h").sign(key);

  test.each(["RS256", "ES256", "EdDSA"])(
    "verifies %s with one fetch, and refuses other keys",
    async (alg) => {
      const [ours, theirs] = [await generateKeyPair(alg), await generateKeyPair(alg)];
      const keys = [{ ...(await exportJWK(ours.publicKey)), kid: "k1" }];
      let fetches = 0;
      const jwks = await sideServer((_, res) => res.end(JSON.stringify({ keys, n: ++fetches })));
      const t = await scenario({
        config: { ...shop, jwt: { jwksUrl: jwks.url } },
        bindings: { JWT_SECRET: undefined },
      });
      await expectPrivate(t, "/orders", bearer(await sign(alg, ours.privateKey)), {
        "another key": bearer(await sign(alg, theirs.privateKey)),
        "the public key as an HMAC secret": bearer(
          await sign("HS256", Buffer.from(await exportSPKI(ours.publicKey))),
        ),
      });
      expect(fetches).toBe(t.isolates.length);
    },
  );

  test("that is down sends reads to the origin, and is not asked for each", async () => {
    let fetches = 0;
    const jwks = await sideServer((_, res) => res.writeHead(500).end(`${++fetches}`));
    const t = await scenario({ config: { ...shop, jwt: { jwksUrl: jwks.url } } });
    const user = bearer(await sign("ES256", (await generateKeyPair("ES256")).privateKey));
    for (const n of [1, 2, 3]) expect((await t.a.get("/orders", user)).text).toBe(`response ${n}`);
    expect(fetches).toBe(1);
  });

  test("jwt.algorithms narrows what passes", async () => {
    const t = await scenario({
      config: { ...shop, jwt: { jwksUrl: "http://127.0.0.1:9/", algorithms: "RS256" } },
    });
    expect((await t.a.get("/orders", bearer(t.jwt({ sub: "u1" })))).cacheStatus).toContain("bad-credential");
  });
});

describe("an opaque credential", () => {
  test("someone else's id in the path reads nothing of theirs", async () => {
    const t = await scenario({ config: routed({ header: "X-API-Key", param: "user" }, "/users/:user/*") });
    await expectPrivate(
      t,
      "/users/u1/orders",
      { "x-api-key": "key-1" },
      {
        none: {},
        "another key": { "x-api-key": "key-2" },
        "the same key with an Authorization": { "x-api-key": "key-1", authorization: "Bearer other" },
      },
    );
    await t.b.purge({ namespace: "u1" });
    expect(isHit(await t.a.get("/users/u1/orders", { "x-api-key": "key-1" }))).toBe(false);
  });

  test("a cookie is matched by its name and by all its values", async () => {
    const t = await scenario({ config: routed({ cookie: "session" }) });
    await expectPrivate(
      t,
      "/me",
      { cookie: "theme=dark; session=s1" },
      {
        another: { cookie: "session=s2" },
        "a longer name": { cookie: "xsession=s1" },
        "a second value": { cookie: "session=s1; session=s2" },
        empty: { cookie: "session=" },
      },
    );
    expect((await t.a.get("/me", { cookie: "session=s1;theme=light" })).text).toBe("response 1");
  });

  test("two credentials in one origin-named namespace are purged together and read apart", async () => {
    const t = await scenario({
      config: routed({ header: "x-api-key" }),
      origin: (req) => ({ headers: { "cache-namespace": "acme" }, body: `${req.n}` }),
    });
    const keys = [{ "x-api-key": "one" }, { "x-api-key": "two" }];
    await expectPrivate(t, "/a", keys[0], { "the other key": keys[1] });
    expect((await t.a.get("/a", keys[0])).headers["cache-namespace"]).toBeUndefined();
    await t.b.purge({ namespace: "acme" });
    for (const key of keys) expect(isHit(await t.a.get("/a", key))).toBe(false);
  });

  test("its SHA-256 names the namespace, and the credential reaches neither Redis nor a log", async () => {
    const headers = { vary: "x-api-key" };
    const t = await scenario({
      config: routed({ header: "x-api-key" }),
      origin: (req) => ({ headers, body: `${req.n}` }),
    });
    const key = { "x-api-key": "very-secret-key" };
    await expectPrivate(t, "/a?token=query-secret", key, {});
    await t.b.purge({ namespace: createHash("sha256").update("very-secret-key").digest("hex") });
    expect((await t.a.get("/a?token=query-secret", key)).text).toBe("2");
    await t.settled();
    expect(JSON.stringify([t.gateway.trips, t.a.logs])).not.toMatch(/very-secret|query-secret/);
  });

  test("Connection cannot strip the credential on its way to the origin", async () => {
    const t = await scenario({ config: routed({ header: "x-api-key" }) });
    await t.a.get("/a", { "x-api-key": "k", authorization: "b", connection: "x-api-key, authorization" });
    expect(t.origin.calls[0].headers).toMatchObject({ "x-api-key": "k", authorization: "b" });
  });
});

describe("without a namespace", () => {
  test("a public read reaches the origin with no credential of any route", async () => {
    const routes = [...routed({ header: "x-api-key" }, "/me").routes, ...publicRoute().routes];
    const t = await scenario({ config: { routes } });
    await t.a.get("/a", {
      authorization: "a",
      cookie: "b=c",
      "x-api-key": "d",
      x_api_key: "e",
      accept: "*/*",
    });
    const sent = Object.keys(t.origin.calls[0].headers);
    expect(sent.filter((name) => /authorization|cookie|key|^accept$/.test(name))).toEqual(["accept"]);
  });

  test("a ttl neither stores for nor answers a request with credentials", async () => {
    const t = await scenario({ config: routed(undefined) });
    const personal = [{ authorization: "Bearer a" }, { cookie: "s=1" }];
    for (const headers of personal)
      expect((await t.a.get("/a", headers)).cacheStatus).not.toContain("stored");
    await expectPrivate(t, "/a", {}, personal);
  });

  test("a URL that misses a cookie route does not make its answer shared", async () => {
    const t = await scenario({
      config: routed({ cookie: "session" }, "/me"),
      origin: (req) => ({ headers: { "cache-control": "max-age=60" }, body: `${req.n}` }),
    });
    for (const path of ["/ME", "/me/", "//me", "/me;a.css"]) {
      const victim = await t.a.get(path, { cookie: "session=victim" });
      expect((await t.a.get(path)).text).not.toBe(victim.text);
    }
  });

  test("an answer to a cookie is not shared on a guess", async () => {
    const headers = { "last-modified": "Mon, 01 Jan 2024 00:00:00 GMT" };
    const t = await scenario({ origin: (req) => ({ headers, body: `${req.n}` }) });
    expect((await t.a.get("/me", { cookie: "s=1" })).cacheStatus).toContain("detail=cookie");
    expect((await t.a.get("/me")).text).toBe("2");
  });
});

test("a URL that only looks like a route's is not cached, since the origin may not tell them apart", async () => {
  const t = await scenario({
    config: routed({ claim: "sub" }, "/account"),
    origin: (req) => ({ headers: { "cache-control": "max-age=60, must-revalidate" }, body: `${req.n}` }),
  });
  for (const path of ["/account/", "/Account", "//account"]) {
    const owner = await t.a.get(path, bearer(t.jwt({ sub: "u1" })));
    expect(owner.cacheStatus).toBe("edgestash; fwd=bypass; detail=ambiguous-path");
    expect((await t.a.get(path)).text).not.toBe(owner.text);
  }
});

test("a user's entry is bound to every credential that a route names, and to a cookie's signature", async () => {
  const routes = [
    ...routed({ cookie: "session" }, "/me").routes,
    ...routed({ header: "x-key" }, "/feed").routes,
  ];
  const t = await scenario({ config: { routes: [...routes, ...routed(undefined).routes] } });
  const app = (cookie) => ({ "x-key": "app", cookie });
  await expectPrivate(t, "/feed", app("session=a"), { "another session": app("session=b") });
  await expectPrivate(
    t,
    "/me",
    { cookie: "session=1; session.sig=proof" },
    { unsigned: { cookie: "session=1" } },
  );
  expect((await t.a.get("/other", { x_key: "app" })).cacheStatus).toContain("detail=authorization");
});
