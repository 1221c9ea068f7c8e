import { describe, expect, onTestFinished, test, vi } from "vitest";
import { withSecrets } from "../../src/config/secrets.ts";
import { patient, SLOW } from "../cli/run.ts";
import { scenario } from "../support/scenario.ts";
import { bearer, isHit, publicRoute, shop } from "./fixtures.ts";

describe("ORIGIN_SECRET", SLOW, () => {
  const forged = {
    "x-edgestash-secret": "forged",
    x_edgestash_secret: "forged",
    "X-Edgestash_Secret": "forged",
  };
  const received = (t) =>
    t.origin.calls.map(({ headers }) =>
      Object.entries(headers).filter(([name]) => /edgestash.secret/.test(name)),
    );

  test.each([
    ["is sent on every request, in place of a client's own", "hunter2", [["x-edgestash-secret", "hunter2"]]],
    ["that is unset still drops a client's own", undefined, []],
  ])("%s", async (_, ORIGIN_SECRET, expected) => {
    const t = await scenario({ config: patient(shop), bindings: { ORIGIN_SECRET } });
    const requests = [
      ["GET", "/products/1"],
      ["GET", "/orders"],
      ["HEAD", "/unrouted"],
      ["PUT", "/products/1"],
      ["OPTIONS", "/products/1"],
    ];
    for (const [method, path] of requests) await t.a.send(method, path, { headers: forged });
    expect(received(t)).toEqual(requests.map(() => expected));
  });

  test("is not stored, logged or shown, even by an origin that echoes it or varies on it", async () => {
    const t = await scenario({
      config: patient(publicRoute()),
      bindings: { ORIGIN_SECRET: "hunter2" },
      origin: ({ method, headers }) => ({
        headers: { "x-edgestash-secret": headers["x-edgestash-secret"], vary: "x-edgestash-secret" },
        body: method === "TRACE" ? JSON.stringify(headers) : "a",
      }),
    });
    const answers = [await t.a.get("/a"), await t.a.send("TRACE", "/a")];
    await t.settled();
    answers.push(await t.b.get("/a"));
    expect(isHit(answers[2])).toBe(true);
    expect(JSON.stringify([answers, t.gateway.trips, t.a.logs])).not.toContain("hunter2");
  });

  test("that is no header value is named and not quoted", async () => {
    const t = await scenario({ bindings: { ORIGIN_SECRET: "hunter2\nmore" } });
    const { status, text } = await t.a.get("/a");
    expect([status, text]).toEqual([500, expect.stringContaining("ORIGIN_SECRET: expected one line")]);
    expect(text + t.a.logs).not.toContain("hunter2");
  });
});

describe("the Secrets Store", SLOW, () => {
  const PURGE_SECRET = `whsec_${btoa("a".repeat(32))}`;
  const texts = {
    PURGE_SECRET,
    JWT_SECRET: "b".repeat(32),
    ORIGIN_SECRET: "hunter2",
    HOOK_SECRET: "a-token",
  };
  const names = [...Object.keys(texts), "UPSTASH_REDIS_REST_URL", "UPSTASH_REDIS_REST_TOKEN"];

  /** Every secret is a binding to Miniflare's store, which is empty until `put`. */
  async function world(options) {
    const t = await scenario({
      isolates: 1,
      bindings: Object.fromEntries(names.map((name) => [name, undefined])),
      workerOptions: {
        secretsStoreSecrets: Object.fromEntries(
          names.map((name) => [name, { store_id: "s", secret_name: name }]),
        ),
      },
      ...options,
    });
    const values = {
      ...texts,
      UPSTASH_REDIS_REST_URL: t.gateway.url,
      UPSTASH_REDIS_REST_TOKEN: t.gateway.token,
    };
    async function put(...some) {
      for (const name of some)
        await (await t.a.miniflare.getSecretsStoreSecretAPI(name, t.a.name))().create(values[name]);
    }
    return { ...t, put, putAllBut: (left) => put(...names.filter((name) => name !== left)) };
  }

  test("holds every secret of the Worker, and one that cannot be read is named and read again", async () => {
    const hooks = { cms: { scheme: "token", secret: "HOOK_SECRET", purge: { groups: ["orders"] } } };
    const t = await world({ config: patient({ ...shop, hooks }) });
    await t.put(...names.filter((name) => !/HOOK|JWT/.test(name)));
    const orders = () =>
      t.a.get("/orders", bearer(t.jwt({ sub: "u1", exp: 4e9 }, { secret: texts.JWT_SECRET })));
    const hook = () => t.a.send("POST", "/_cache/hooks/cms", { headers: bearer("a-token"), body: "{}" });
    expect((await orders()).json.detail).toMatch(/^JWT_SECRET: could not be read from the Secrets Store/);
    expect((await t.a.get("/_cache/health")).status).toBe(503);

    await t.put("JWT_SECRET");
    expect((await orders()).text).toBe("response 1");
    expect(t.origin.calls[0].headers["x-edgestash-secret"]).toBe("hunter2");
    await t.settled();
    expect(isHit(await orders())).toBe(true);
    expect((await t.a.purge({ namespace: "u1" }, { secret: PURGE_SECRET })).status).toBe(200);
    expect((await orders()).text).toBe("response 2");

    expect((await hook()).json.detail).toMatch(/^HOOK_SECRET: could not be read/);
    await t.put("HOOK_SECRET");
    expect((await hook()).status).toBe(200);
    expect((await orders()).text).toBe("response 3");
    expect((await t.a.signed("/_cache/probe", { probe: "redis" }, { secret: PURGE_SECRET })).status).toBe(
      200,
    );
  });

  test("holds those of the library", async () => {
    const t = await world({ entry: "test/library/fixtures/many.ts" });
    await t.putAllBut("UPSTASH_REDIS_REST_TOKEN");
    expect((await t.a.get("/together?count=3&via=module")).status).toBe(500);
    expect(t.a.logs.join()).toContain("UPSTASH_REDIS_REST_TOKEN: could not be read");
    await t.put("UPSTASH_REDIS_REST_TOKEN");
    expect((await t.a.get("/together?count=200&via=module")).json).toEqual({ load: 200 });
    expect(t.gateway.trips.length).toBeLessThanOrEqual(40);
    expect((await t.a.get("/together?count=3&via=store")).json).toEqual({ memory: 3 });
    const { text } = await t.a.get("/page");
    expect((await t.a.get("/page")).text).toBe(text);

    const proxy = await scenario({ config: patient({}), isolates: 1, bindings: { PURGE_SECRET } });
    expect((await t.a.get(`/purge-at?url=${proxy.a.url}`)).json).toEqual({ replayed: false });
  });

  test("is waited for only once, and a changed secret arrives in the background", async () => {
    vi.useFakeTimers({ toFake: ["Date"] });
    onTestFinished(() => vi.useRealTimers());
    const get = vi
      .fn()
      .mockResolvedValueOnce("old")
      .mockRejectedValueOnce(new Error("hunter2"))
      .mockResolvedValue("new");
    const [env, deferred, error] = [{ KEY: { get } }, [], vi.fn()];
    const read = () => withSecrets(env, ["KEY"], { defer: (work) => deferred.push(work), log: { error } });
    const first = await read();
    expect([first, get.mock.calls.length]).toEqual([{ KEY: "old" }, 1]);
    for (const expected of ["old", "new"]) {
      vi.advanceTimersByTime(60_000);
      expect(read()).toBe(first);
      await Promise.all(deferred);
      expect(read()).toEqual({ KEY: expected });
    }
    expect(get).toHaveBeenCalledTimes(3);
    expect(error.mock.calls).toEqual([
      ["secret", expect.stringMatching(/^KEY: could not be read(?!.*hunter2)/)],
    ]);
  });
});
