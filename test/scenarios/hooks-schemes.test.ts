import "@shopify/shopify-api/adapters/web-api";
import { createHash, createHmac, randomUUID } from "node:crypto";
import { sign as githubSign } from "@octokit/webhooks-methods";
import { encodeSignatureHeader } from "@sanity/webhook";
import { ApiVersion, LogSeverity, shopifyApi } from "@shopify/shopify-api";
import { Receiver } from "@upstash/qstash";
import { Webhook } from "standardwebhooks";
import Stripe from "stripe";
import { Webhook as Svix } from "svix";
import { afterAll, beforeAll, describe, expect, test, vi } from "vitest";
import { SCHEMES, schemeOf } from "../../src/admin/schemes.ts";
import { parseConfig } from "../../src/config/schema.ts";
import { signJwt } from "../../src/node/jwt.ts";
import { startScenario } from "../support/world.ts";
import { publicRoute, warmed } from "./fixtures.ts";

const whsec = (fill) => `whsec_${Buffer.alloc(24, fill).toString("base64")}`;
const [CURRENT, NEXT, WRONG] = ["a", "b", "c"].map(whsec);
const now = () => Math.floor(Date.now() / 1000);

const hmac = (algorithm, secret, content, encoding) =>
  createHmac(algorithm, secret).update(content).digest(encoding);

const standardLike =
  (Signer, prefix) =>
  ({ body, secret, time }) => {
    const id = `msg_${randomUUID()}`;
    return {
      [`${prefix}-id`]: id,
      [`${prefix}-timestamp`]: String(time),
      [`${prefix}-signature`]: new Signer(secret).sign(id, new Date(time * 1000), body),
    };
  };

/**
 * The headers of a delivery. Shopify's and QStash's libraries cannot sign, so they check ours below. Ghost,
 * Storyblok and WooCommerce have no such package.
 */
const SIGNERS = {
  standard: standardLike(Webhook, "webhook"),
  svix: standardLike(Svix, "svix"),
  github: async ({ body, secret }) => ({ "x-hub-signature-256": await githubSign(secret, body) }),
  stripe: ({ body, secret, time }) => ({
    "stripe-signature": Stripe.webhooks.generateTestHeaderString({ payload: body, secret, timestamp: time }),
  }),
  shopify: ({ body, secret }) => ({
    "x-shopify-hmac-sha256": hmac("sha256", secret, body, "base64"),
  }),
  sanity: async ({ body, secret, time }) => ({
    "sanity-webhook-signature": await encodeSignatureHeader(body, time * 1000, secret),
  }),
  ghost: ({ body, secret, time }) => ({
    "x-ghost-signature": `sha256=${hmac("sha256", secret, `${body}${time}000`, "hex")}, t=${time}000`,
  }),
  storyblok: ({ body, secret }) => ({ "webhook-signature": hmac("sha1", secret, body, "hex") }),
  woocommerce: ({ body, secret }) => ({ "x-wc-webhook-signature": hmac("sha256", secret, body, "base64") }),
  hmac: ({ body, secret }) => ({ "x-signature": `sha512=${hmac("sha512", secret, body, "base64url")}` }),
  async qstash({ body, secret, time, url }) {
    const hash = `${createHash("sha256").update(body).digest("base64url")}=`;
    const claims = { iss: "Upstash", sub: url, nbf: time, exp: time + 300, jti: randomUUID(), body: hash };
    return { "upstash-signature": await signJwt(claims, secret) };
  },
};

let network = null;
beforeAll(() => {
  network = vi
    .spyOn(globalThis, "fetch")
    .mockRejectedValue(new Error("A vendor's library used the network."));
});
afterAll(() => network.mockRestore());

describe("the tests' own signatures", () => {
  const delivery = { body: '{"name":"größe"}', secret: CURRENT, time: now(), url: "http://127.0.0.1/hook" };

  test("pass Shopify's library", async () => {
    const { webhooks } = shopifyApi({
      apiKey: "key",
      apiSecretKey: CURRENT,
      apiVersion: Object.values(ApiVersion)[0],
      hostName: "127.0.0.1",
      isEmbeddedApp: false,
      logger: { level: LogSeverity.Error },
    });
    const about = ["topic", "api-version", "shop-domain", "webhook-id"].map((name) => [
      `x-shopify-${name}`,
      "x",
    ]);
    const headers = { ...SIGNERS.shopify(delivery), ...Object.fromEntries(about) };
    const rawRequest = new Request(delivery.url, { method: "POST", headers });
    expect(await webhooks.validate({ rawBody: delivery.body, rawRequest })).toMatchObject({ valid: true });
  });

  test("pass QStash's library", async () => {
    const receiver = new Receiver({ currentSigningKey: CURRENT, nextSigningKey: NEXT, devMode: false });
    const signature = (await SIGNERS.qstash(delivery))["upstash-signature"];
    expect(await receiver.verify({ signature, body: delivery.body, url: delivery.url })).toBe(true);
  });
});

const signed = (body, headers) => ({ body: new TextEncoder().encode(body), headers: new Headers(headers) });

function configured(fields) {
  const { hooks } = parseConfig({ hooks: { one: { secret: "SECRET", purge: { all: true }, ...fields } } });
  return schemeOf(hooks.one);
}

describe("published vectors", () => {
  test("Standard Webhooks", async ({ onTestFinished }) => {
    onTestFinished(vi.spyOn(Date, "now").mockReturnValue(1614265330_000).mockRestore);
    const request = signed('{"test": 2432232314}', {
      "webhook-id": "msg_p5jXN8AQM9LWM0D4loKWxJek",
      "webhook-timestamp": "1614265330",
      "webhook-signature": "v1,g0hM9SsE+OTPJTGt/tmIKtSyZlE3uFJELVlNIOLJ1OE=",
    });
    await expect(SCHEMES.standard(request, "whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw")).resolves.toBeDefined();
    await expect(SCHEMES.standard(request, WRONG)).rejects.toThrow("does not match");
  });

  test("GitHub", async () => {
    const request = signed("Hello, World!", {
      "x-hub-signature-256": "sha256=757107ea0eb2509fc211221cce984b8a37570b6d7586c22c46f4379c8b043e17",
    });
    await expect(SCHEMES.github(request, "It's a Secret to Everybody")).resolves.toBeUndefined();
    await expect(SCHEMES.github(request, "Everybody")).rejects.toThrow("does not match");
  });

  // The second test case of RFC 2202 and of RFC 4231.
  test.each([
    ["sha1", "effcdf6ae5eb2fa2d27416d5f184df9c259a7c79"],
    ["sha256", "5bdcc146bf60754e6a042426089575c75a003f089d2739839dec58b964ec3843"],
    [
      "sha512",
      "164b7a7bfcf819e2e395fbe73b56e0a387bd64222e831fd610270cd7ea2505549758bf75c05a994a6d034f65f8f0e6fdcaeab1a34d4a6b4b636e070a38bce737",
    ],
  ])("HMAC with %s, in each encoding and after any prefix", async (algorithm, hex) => {
    for (const encoding of ["hex", "base64", "base64url"]) {
      for (const prefix of ["", "v1,", "HMAC "]) {
        const verify = configured({ scheme: "hmac", header: "X-Mac", algorithm, encoding, prefix });
        const mac = prefix + Buffer.from(hex, "hex").toString(encoding);
        const request = signed("what do ya want for nothing?", { "x-mac": mac });
        await expect(verify(request, "Jefe")).resolves.toBeUndefined();
        await expect(verify(request, "Jeff")).rejects.toThrow("does not match");
      }
    }
  });
});

test("a token passes whole, with or without Bearer, and only in its own header", async () => {
  const passes = (fields, headers) =>
    configured({ scheme: "token", ...fields })(signed("", headers), "old one\r\n\r\nnew").then(
      () => true,
      () => false,
    );
  for (const authorization of ["new", "Bearer new", "bearer  old one"])
    expect(await passes({}, { authorization }), authorization).toBe(true);
  for (const authorization of ["", "Bearer", "Bearer ne", "new2", "NEW", "old", "Basic new"])
    expect(await passes({}, { authorization }), authorization).toBe(false);
  expect(await passes({ header: "X-Token" }, { "x-token": "new" })).toBe(true);
  expect(await passes({ header: "X-Token" }, { authorization: "new" })).toBe(false);
});

test("an older Ghost's signature passes, and an expired one cannot be made to look like it", async () => {
  const header = (content) => ({
    "x-ghost-signature": `sha256=${hmac("sha256", "secret", content, "hex")}, t=${Date.now()}`,
  });
  await expect(SCHEMES.ghost(signed("{}", header("{}")), "secret")).resolves.toBeUndefined();
  const expired = "{}1600000000000";
  await expect(SCHEMES.ghost(signed(expired, header(expired)), "secret")).rejects.toThrow("does not match");
});

// Parsing in quadratic time would take hours on this much.
test.each(Object.keys(SCHEMES))(
  "%s reads a header or a secret with two million spaces in it",
  async (scheme) => {
    const gap = " ".repeat(2_000_000);
    const url = "http://127.0.0.1/hook";
    const headers = await SIGNERS[scheme]({ body: "{}", secret: CURRENT, time: now(), url });
    const verify = (given, secrets) => SCHEMES[scheme]({ ...signed("{}", given), url }, secrets);
    await verify(headers, `${NEXT}${gap}${NEXT}\n${CURRENT}`);
    const [name] = Object.keys(headers).slice(-1);
    await expect(verify({ ...headers, [name]: `t=1${gap}x` }, CURRENT)).rejects.toMatchObject({
      status: 401,
    });
  },
);

test.each([
  [{ scheme: "hmac" }, "one.header: is required"],
  [{ scheme: "hmac", header: "X-Mac", algorithm: "md5" }, "one.algorithm: expected"],
  [{ scheme: "token", header: "Authorization: hunter2" }, /one.header: expected a header's name alone$/],
  [{ scheme: "token", prefix: "Token" }, "one.prefix: unknown key"],
  [{ scheme: "ghost", header: "X-Mac" }, "one.header: unknown key"],
  [{ scheme: "strapi" }, "one.scheme: expected one of token, hmac, standard"],
  [{ scheme: "token", event: {} }, "one.event: expected either header or path"],
  [{ scheme: "token", event: { header: "a", path: "b" } }, "one.event: expected either header or path"],
])("%j is refused", (fields, message) => {
  expect(() => configured(fields)).toThrow(message);
});

describe("on the Worker", () => {
  const schemes = Object.keys(SIGNERS);
  let t = null;
  let refetched = null;
  let events = 0;

  beforeAll(async () => {
    const own = {
      hmac: { header: "X-Signature", algorithm: "sha512", encoding: "base64url", prefix: "sha512=" },
    };
    const common = { secret: "HOOK_SECRET", purge: { groups: "item:{item}" } };
    const hook = (scheme) => [scheme, { scheme, ...common, ...own[scheme] }];
    const hooks = Object.fromEntries(schemes.map(hook));
    t = await startScenario({
      config: publicRoute({ path: "/:id", groups: "item:{id}" }, { hooks, redisTimeout: "10s" }),
      bindings: { HOOK_SECRET: `${CURRENT}\n${NEXT}\n` },
    });
    refetched = await warmed(t, { seven: ["/7"], eight: ["/8"] });
  });
  afterAll(() => t?.close());

  async function delivery(scheme, more) {
    const path = `/_cache/hooks/${scheme}`;
    const body = `{ "item": 7, "note": "größe",\r\n"event": ${++events} }`;
    const headers = await SIGNERS[scheme]({
      body,
      secret: CURRENT,
      time: now(),
      url: t.b.url + path,
      ...more,
    });
    return { body, headers, send: (changes) => t.b.send("POST", path, { headers, body, ...changes }) };
  }

  test.each(schemes)("%s purges under either secret of a rotation", async (scheme) => {
    for (const secret of [CURRENT, NEXT]) {
      expect((await (await delivery(scheme, { secret })).send()).json).toEqual({ ok: true });
      expect(await refetched()).toEqual(["seven"]);
    }
  });

  test.each(schemes)("%s refuses another secret, another body and a damaged header", async (scheme) => {
    const { send, body, headers } = await delivery(scheme);
    const changed = (change) =>
      Object.fromEntries(Object.entries(headers).map(([name, value]) => [name, change(value)]));
    const answers = [
      await (await delivery(scheme, { secret: WRONG })).send(),
      await send({ body: body.replace("7", "8") }),
      await send({ headers: {} }),
      await send({ headers: changed((value) => value.slice(0, -8)) }),
      await send({ headers: changed(() => "%") }),
    ];
    expect(answers.map(({ status }) => status)).toEqual(Array(5).fill(401));
    expect(await refetched()).toEqual([]);
  });

  test.each(["standard", "svix", "stripe", "qstash", "sanity", "ghost"])(
    "%s refuses another time, and a replay clears nothing",
    async (scheme) => {
      for (const offset of [-400, 400])
        expect((await (await delivery(scheme, { time: now() + offset })).send()).status).toBe(401);
      const { send } = await delivery(scheme);
      await send();
      await refetched();
      expect([(await send()).json, await refetched()]).toEqual([{ ok: true, replayed: true }, []]);
    },
  );

  test.each(["github", "shopify", "storyblok", "woocommerce", "hmac"])(
    "%s signs no time, so a replay purges again",
    async (scheme) => {
      const { send } = await delivery(scheme);
      for (const _ of [1, 2])
        expect([(await send()).json, await refetched()]).toEqual([{ ok: true }, ["seven"]]);
    },
  );

  test("qstash refuses a delivery for another URL", async () => {
    expect((await (await delivery("qstash", { url: `${t.b.url}/jobs` })).send()).status).toBe(401);
  });

  test("a delivery that Redis did not confirm gets 503, and its retry is no replay", async () => {
    const { send } = await delivery("stripe");
    t.gateway.intercept = ({ commands, res, forward }) =>
      commands[0][0] === "DEL" ? res.destroy() : forward();
    expect((await send()).status).toBe(503);
    t.gateway.intercept = undefined;
    expect([(await send()).json, await refetched()]).toEqual([{ ok: true }, ["seven"]]);
  });
});
