// What doctor finds out about Redis, and about caches between the Worker and the origin.
import { describe, expect, test } from "vitest";
import { publicRoute } from "../scenarios/fixtures.ts";
import { hasRedisServer } from "../support/redis.ts";
import { replicated } from "../support/replicated.ts";
import { scenario } from "../support/scenario.ts";
import { at, json, patient, SLOW } from "./run.ts";

const config = patient(publicRoute());

/** Each check as "status: message fix", by name. */
async function findings(t, path = "/a") {
  const { checks } = await json(["doctor", path], at(t));
  return Object.fromEntries(
    checks.map(({ name, status, message, fix }) => [name, `${status}: ${message} ${fix}`]),
  );
}

test("a distant Redis gets placement recommended", SLOW, async () => {
  const t = await scenario({ config });
  t.gateway.delayMs = 40;
  const { latency, replicas, upstream } = await findings(t);
  expect(latency).toMatch(/^warning: From the Worker, a check takes \d\d+ ms.*\[placement\]/);
  expect(replicas).toMatch(/^ok: 0 of \d+ reads/);
  expect(upstream).toMatch(/^ok/);
});

describe.skipIf(!hasRedisServer)("with a replica that lags", SLOW, () => {
  async function lagging(consistency, alter = () => {}) {
    const t = await replicated({ config: { ...config, consistency } });
    // Only once the probe starts, so that the steps before it pass.
    t.gateway.intercept = (call) => {
      if (call.commands[0][1].includes(":p:")) {
        t.replica.stop();
        alter(call.req);
      }
      return t.replica.route(call);
    };
    return (await findings(t)).replicas;
  }

  test("strict is recommended, though the isolate's own reads are never old", async () => {
    expect(await lagging("eventual")).toMatch(
      /^warning: (\d+) of \1 reads.*other isolates.*consistency = "strict"/,
    );
  });

  test("strict passes", async () => {
    expect(await lagging("strict")).toMatch(/^ok: The primary answers every check/);
  });

  test("a database that ignores sync tokens is found", async () => {
    const ignore = (req) => delete req.headers["upstash-sync-token"];
    expect(await lagging("eventual", ignore)).toMatch(/^warning: .*even the isolate that purged/);
  });

  test("strict fails where a replica answers transactions", async () => {
    const reroute = (req) => Object.assign(req, { url: req.url.replace("multi-exec", "pipeline") });
    expect(await lagging("strict", reroute)).toMatch(/^failed: .*even in a transaction/);
  });
});

test("the probe is signed and bounded, and touches one key that expires", SLOW, async () => {
  const t = await scenario({ config });
  const probe = (body, options) => t.a.signed("/_cache/probe", body, options);
  expect((await probe({ probe: "redis" }, { secret: "whsec_AAAA" })).status).toBe(401);
  expect((await probe({ all: true })).status).toBe(400);
  expect((await t.a.get("/_cache/probe")).status).toBe(405);
  expect(t.gateway.trips).toEqual([]);

  expect((await probe({ probe: "redis" })).json.old).toEqual({ elsewhere: 0, own: 0, strict: 0 });
  expect(t.gateway.trips.length).toBeLessThanOrEqual(40);
  const keys = await t.redis.keys("*");
  expect([...new Set(t.gateway.trips.map(({ commands }) => commands[0][1]))]).toEqual(keys);
  expect(keys).toHaveLength(1);
  expect(await t.redis.pttl(keys[0])).toBeGreaterThan(0);
});

test("a fill that came from another cache is a warning", SLOW, async () => {
  const cases = [
    [{ age: "120" }, /^warning: .*\(age: 120\).*ORIGIN_URL/],
    [{ "cf-cache-status": "HIT" }, /^warning: .*\(cf-cache-status: HIT\)/],
    [{ "x-cache": "Hit from cloudfront" }, /^warning: .*\(x-cache: Hit from cloudfront\)/],
    [{ "cache-status": "Varnish; hit" }, /^warning: .*\(cache-status: Varnish; hit\)/],
    [{ age: "0", "cf-cache-status": "DYNAMIC", "x-cache": "MISS", "cache-status": "a; fwd=bypass" }, /^ok/],
  ];
  const t = await scenario({ config, origin: (req) => ({ headers: cases[req.url.slice(1)][0], body: "a" }) });
  for (const [index, [, expected]] of cases.entries())
    expect((await findings(t, `/${index}`)).upstream).toMatch(expected);
});
