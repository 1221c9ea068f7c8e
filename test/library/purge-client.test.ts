import { text } from "node:stream/consumers";
import { Webhook } from "standardwebhooks";
import { expect, test } from "vitest";
import { ConfigError, createPurgeClient, PurgeError } from "../../src/index.ts";
import { bearer, shop, sideServer, warmed } from "../scenarios/fixtures.ts";
import { scenario } from "../support/scenario.ts";

const [secret, nextSecret] = ["a", "b"].map((fill) => `whsec_${Buffer.alloc(32, fill).toString("base64")}`);
const confirm = (res) => res.end('{"ok":true}');
const refuse = (status, headers) => (res) => res.writeHead(status, headers).end('{"detail":"the reason"}');

/** A client whose server gives `replies` in turn, and then the last one again. */
async function scripted(replies, options) {
  const requests = [];
  const { url } = await sideServer(async (req, res) => {
    requests.push({ url: req.url, headers: req.headers, body: await text(req), at: performance.now() });
    (replies[requests.length - 1] ?? replies.at(-1))(res);
  });
  return { requests, client: createPurgeClient({ url, secret, ...options }) };
}

test("signs with each secret, so that the standard's own library verifies it", async () => {
  const { client, requests } = await scripted([confirm], { secret: `${secret} ${nextSecret}` });
  expect(await client.purge({ groups: ["größe"] })).toEqual({ replayed: false });
  const [{ url, body, headers }] = requests;
  expect(url).toBe("/_cache/purge");
  for (const key of [secret, nextSecret])
    expect(new Webhook(key).verify(body, headers)).toEqual({ groups: ["größe"] });
});

test("retries after a 503, as late as it says, and after no answer, under one id", async () => {
  const { client, requests } = await scripted([
    refuse(503, { "retry-after": "1" }),
    (res) => res.destroy(),
    confirm,
  ]);
  await client.purge({ all: true });
  expect([requests.length, new Set(requests.map(({ headers }) => headers["webhook-id"])).size]).toEqual([
    3, 1,
  ]);
  expect(requests[1].at - requests[0].at).toBeGreaterThan(900);
});

test.each([
  ["a 503 that lasts", refuse(503), 503, 2],
  ["a 401", refuse(401), 401, 1],
  ["a redirect", refuse(307, { location: "/login" }), 307, 1],
  ["another server's 200", (res) => res.end("<h1>Welcome</h1>"), 200, 1],
  ["a dropped connection", (res) => res.destroy(), undefined, 2],
])("throws after %s", async (_, reply, status, attempts) => {
  const { client, requests } = await scripted([reply], { retries: 1 });
  const error = await client.purge({ all: true }).catch((thrown) => thrown);
  expect([error instanceof PurgeError, error.status, requests.length]).toEqual([true, status, attempts]);
});

test("gives up on a server that stays silent", async () => {
  const { client } = await scripted([() => {}], { retries: 0, timeoutMs: 50 });
  await expect(client.purge({ all: true })).rejects.toThrow(/no answer/);
});

test("a missing URL or secret is an error at once", () => {
  for (const options of [
    { secret },
    { url: "http://127.0.0.1" },
    { url: "http://127.0.0.1", secret: "whsec_!" },
  ])
    expect(() => createPurgeClient(options)).toThrow(ConfigError);
});

test("purges and explains on the Worker, where an undefined field is refused", async () => {
  const t = await scenario({ config: { ...shop, redisTimeout: "10s" } });
  const u1 = bearer(t.jwt({ sub: "u1" }));
  const refetched = await warmed(t, { orders: ["/orders", u1], margins: ["/margins", u1] });
  const client = createPurgeClient({ url: `${t.b.url}/_cache/purge`, secret: t.bindings.PURGE_SECRET });
  await expect(client.purge({ namespace: "u1", groups: undefined })).rejects.toThrow(/400: purge\.groups/);
  await client.purge({ namespace: "u1", groups: ["orders"], soft: undefined });
  expect(await client.explain("/margins", u1)).toMatchObject({ would: "hit", namespace: "u1" });
  expect(await refetched()).toEqual(["orders"]);
});
