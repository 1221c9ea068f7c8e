import "@shopify/shopify-api/adapters/web-api";
import { createHash, createHmac, randomUUID } from "node:crypto";
import { sign as githubSign } from "@octokit/webhooks-methods";
import { ApiVersion, LogSeverity, shopifyApi } from "@shopify/shopify-api";
import { Receiver } from "@upstash/qstash";
import { Webhook } from "standardwebhooks";
import Stripe from "stripe";
import { Webhook as Svix } from "svix";
import { afterAll, beforeAll, describe, expect, test, vi } from "vitest";
import { SCHEMES } from "../../src/admin/schemes.ts";
import { signJwt } from "../../src/local/jwt.ts";
import { startScenario } from "../support/world.ts";
import { publicRoute, warmed } from "./fixtures.ts";

const whsec = (fill) => `whsec_${Buffer.alloc(24, fill).toString("base64")}`;
const [CURRENT, NEXT, WRONG] = ["a", "b", "c"].map(whsec);
const now = () => Math.floor(Date.now() / 1000);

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

/** The headers of a delivery. Shopify's and QStash's libraries cannot sign, so they check ours below. */
const SIGNERS = {
  standard: standardLike(Webhook, "webhook"),
  svix: standardLike(Svix, "svix"),
  github: async ({ body, secret }) => ({ "x-hub-signature-256": await githubSign(secret, body) }),
  stripe: ({ body, secret, time }) => ({
    "stripe-signature": Stripe.webhooks.generateTestHeaderString({ payload: body, secret, timestamp: time }),
  }),
  shopify: ({ body, secret }) => ({
    "x-shopify-hmac-sha256": createHmac("sha256", secret).update(body).digest("base64"),
  }),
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

describe("published vectors", () => {
  const signed = (body, headers) => ({ body: new TextEncoder().encode(body), headers: new Headers(headers) });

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
});

describe("on the Worker", () => {
  const schemes = Object.keys(SIGNERS);
  let t = null;
  let refetched = null;
  let events = 0;

  beforeAll(async () => {
    const hook = (scheme) => [scheme, { scheme, secret: "HOOK_SECRET", purge: { groups: "item:{item}" } }];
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

  test.each(["standard", "svix", "stripe", "qstash"])(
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

  test.each(["github", "shopify"])("%s signs no time, so a replay purges again", async (scheme) => {
    const { send } = await delivery(scheme);
    for (const _ of [1, 2])
      expect([(await send()).json, await refetched()]).toEqual([{ ok: true }, ["seven"]]);
  });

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
