// A route's stale windows, and soft purges.
import { describe, expect, test } from "vitest";
import { gate } from "../support/gate.ts";
import { scenario } from "../support/scenario.ts";
import { publicRoute } from "./fixtures.ts";
import {
  atOnce,
  BROKEN,
  detail,
  eventually,
  expired,
  httpDate,
  patient,
  saying,
  scripts,
  sharedScenario,
  stalled,
  texts,
} from "./traffic.ts";

const { add, calls, origin } = scripts();
const TAGGED = { headers: { etag: '"x"' } };
const DOWN = { status: 503 };

/** A world on one public route, and a URL in it whose first answer has been stored for `ageMs`. */
async function aged(route, ageMs, answers, top) {
  const t = await scenario({ config: publicRoute(route, { ...patient, ...top }), origin });
  const path = add(...answers);
  await t.a.get(path);
  await t.advance(ageMs);
  return { t, path };
}

const fromBoth = (t, path, count = 2) => atOnce(count, (index) => t.isolates[index % 2].get(path));

describe("staleWhileRevalidate", () => {
  test.each([
    ["304", { status: 304 }, "1"],
    ["200", {}, "2"],
  ])("answers at once while one conditional refresh gets a %s", async (_, update, text) => {
    const stall = gate();
    const route = { ttl: "30s", staleWhileRevalidate: "1h" };
    const { t, path } = await aged(route, 30_000, [TAGGED, stalled(stall, update)]);
    const responses = await fromBoth(t, path, 20);
    expect(new Set(responses.map((one) => `${one.text} ${detail(one)}`))).toEqual(
      new Set(["1 stale-while-revalidate"]),
    );
    await stall.reached;
    await t.settled();
    stall.open();
    await eventually(async () => detail(await t.b.get(path))).toMatch(/memory|redis/);
    expect(texts(await fromBoth(t, path))).toEqual([text, text]);
    expect(calls(path).map((headers) => headers["if-none-match"])).toEqual([undefined, '"x"']);
  });

  test("keeps the entry through failed refreshes, and drops it once the origin says that it is gone", async () => {
    const { t, path } = await aged({ ttl: "1ms", staleWhileRevalidate: "1h" }, 5, [
      {},
      DOWN,
      BROKEN,
      { status: 404 },
    ]);
    const statuses = new Set();
    await eventually(async () => statuses.add((await t.a.get(path)).status).has(404)).toBe(true);
    expect([...statuses]).toEqual([200, 404]);
    await t.settled();
    expect((await t.b.get(path)).status).toBe(404);
  });

  test("ends with its window", async () => {
    const { t, path } = await aged({ ttl: "50ms", staleWhileRevalidate: "50ms" }, 110, [{}]);
    expect((await t.b.get(path)).text).toBe("2");
  });
});

describe("staleIfError", () => {
  const route = { ttl: "1ms", staleIfError: "1h" };

  test("stands in for 500, 502, 503, 504 and a broken body, but for no other answer", async () => {
    const errors = [500, 502, 503, 504];
    const answers = [{}, ...errors.map((status) => ({ status })), BROKEN, {}, { status: 403 }, DOWN];
    const { t, path } = await aged(route, 5, answers);
    for (const said of [...errors.map((status) => `fwd-status=${status}; `), ""]) {
      const { text, cacheStatus } = await t.b.get(path);
      const pattern = new RegExp(`^edgestash; fwd=stale; ${said}ttl=-\\d+; detail=stale-if-error$`);
      expect([text, cacheStatus]).toEqual(["1", expect.stringMatching(pattern)]);
    }
    expect((await t.b.get(path)).text).toBe("7");
    await t.settled();
    expect((await t.b.get(path)).status).toBe(403);
    await t.settled();
    expect((await t.b.get(path)).status).toBe(503);
  });

  test("stands in for a timeout", async () => {
    const { t, path } = await aged(route, 5, [{}, stalled(gate(), {})], { originTimeout: "2s" });
    expect((await t.b.get(path)).text).toBe("1");
  });

  test("does not serve what was purged while the origin was failing", async () => {
    const stall = gate();
    const { t, path } = await aged(route, 5, [{}, stalled(stall, DOWN)]);
    const response = t.a.get(path);
    await stall.reached;
    await t.b.purge({ urls: [path] });
    stall.open();
    expect((await response).status).toBe(503);
  });

  test.each([
    [undefined, 200],
    ["20ms", 502],
  ])("set to %s, a closed port gives %i soon after expiry", async (staleIfError, status) => {
    const { t, path } = await aged({ ttl: "1ms", staleIfError }, 30, [{}]);
    await t.origin.stop();
    expect((await t.b.get(path)).status).toBe(status);
  });
});

describe("a soft purge", () => {
  const t = sharedScenario({ config: publicRoute({ groups: "all" }, patient), origin });

  const soften = async (target) => expect((await t.b.purge({ ...target, soft: true })).status).toBe(200);
  const settlesOn = (path, text) =>
    eventually(async () => (await fromBoth(t, path)).map((one) => `${one.text} ${detail(one)}`)).toEqual([
      `${text} memory`,
      `${text} memory`,
    ]);

  async function primed(...answers) {
    const path = add(...answers);
    await fromBoth(t, path);
    await t.settled();
    return path;
  }

  test.each([
    ["a URL", (path) => ({ urls: [path] })],
    ["a group", () => ({ groups: ["all"] })],
    ["a prefix", (path) => ({ prefixes: [path] })],
    ["everything", () => ({ all: true })],
  ])("of %s serves the old answer during one conditional refresh", async (_, target) => {
    const stall = gate();
    const path = await primed(
      { headers: { etag: '"x"', "last-modified": httpDate(-9) } },
      stalled(stall, {}),
    );
    await soften(target(path));
    const responses = await fromBoth(t, path, 20);
    expect(new Set(responses.map((one) => `${one.text} ${one.cacheStatus}`))).toEqual(
      new Set(["1 edgestash; hit; ttl=0; detail=soft-purged"]),
    );
    await stall.reached;
    await t.settled();
    stall.open();
    await settlesOn(path, "2");
    expect(calls(path)).toHaveLength(2);
    expect([calls(path)[1]["if-none-match"], calls(path)[1]["if-modified-since"]]).toEqual([
      '"x"',
      undefined,
    ]);
  });

  test("is ended by a 304", async () => {
    const path = await primed(TAGGED, saying("max-age=0", {}, 304));
    await soften({ urls: [path] });
    await settlesOn(path, "1");
    expect(calls(path)).toHaveLength(2);
  });

  test("twice in a row is still soft, and costs one refresh", async () => {
    const path = await primed({});
    await soften({ urls: [path] });
    await soften({ urls: [path] });
    expect((await t.a.get(path)).text).toBe("1");
    await settlesOn(path, "2");
  });

  test("during the refresh of an earlier one leads to another", async () => {
    const stall = gate();
    const path = await primed({}, stalled(stall, {}));
    await soften({ urls: [path] });
    await t.a.get(path);
    await stall.reached;
    await soften({ urls: [path] });
    stall.open();
    await t.settled();
    await settlesOn(path, "3");
  });

  test("followed by a hard one serves neither the old answer nor the refresh under way", async () => {
    const stall = gate();
    const path = await primed(TAGGED, stalled(stall, { status: 304 }), DOWN);
    await soften({ urls: [path] });
    await t.a.get(path);
    await stall.reached;
    await t.b.purge({ urls: [path] });
    expect((await fromBoth(t, path)).map(({ status }) => status)).toEqual([503, 503]);
    stall.open();
    await t.settled();
    expect((await fromBoth(t, path)).map(({ status }) => status)).toEqual([503, 503]);
  });

  test("after a hard one brings nothing back", async () => {
    const path = await primed({});
    await t.b.purge({ urls: [path] });
    await soften({ urls: [path] });
    expect(texts(await fromBoth(t, path))).toEqual(["2", "2"]);
  });

  test("of what has no stamp leaves none behind, and does not hinder a later fill", async () => {
    const path = add({});
    const stamps = () => t.redis.keys("edgestash:s:*");
    const before = await stamps();
    await soften({ urls: [path], groups: ["unknown"] });
    expect((await stamps()).filter((key) => !before.includes(key))).toEqual([]);
    await settlesOn(path, "1");
  });
});

test("a 429 says nothing of the resource, and leaves the stale entry in place", async () => {
  const answers = [
    { ...expired("max-age=60, stale-if-error=600"), body: "kept" },
    { status: 429 },
    { status: 503 },
  ];
  const t = await scenario({ origin: ({ n }) => answers[n - 1] });
  await t.a.get("/a");
  expect((await t.a.get("/a")).status).toBe(429);
  await t.settled();
  expect((await t.a.get("/a")).text).toBe("kept");
});
