import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, test } from "vitest";
import { gate } from "../support/gate.ts";
import { scenario } from "../support/scenario.ts";
import { bearer, publicRoute } from "./fixtures.ts";
import {
  atOnce,
  BROKEN,
  detail,
  patient,
  quorum,
  saying,
  scripts,
  sharedScenario,
  stalled,
  texts,
} from "./traffic.ts";

const { add, calls, origin } = scripts();
const FRESH = saying("max-age=600");

// Followers here wait for 20 s, so a test in which somebody queues who should not runs out of time.
describe("with a leader that answers", { timeout: 18_000 }, () => {
  const t = sharedScenario({ config: patient, origin });

  /** `count` GETs over both isolates, of which the first has reached `stall` before the others start. */
  async function crowd(path, count, stall, headersOf = () => ({})) {
    const leader = t.a.get(path, headersOf(0));
    await stall.reached;
    const followers = atOnce(count - 1, (index) => t.isolates[index % 2].get(path, headersOf(index + 1)));
    await t.settled();
    stall.open();
    return [await leader, ...(await followers)];
  }

  test("200 cold requests over two isolates cost one origin call", async () => {
    const stall = gate();
    const path = add(stalled(stall, FRESH));
    const all = atOnce(200, (index) => t.isolates[index % 2].get(path));
    await stall.reached;
    await t.settled();
    stall.open();
    const responses = await all;
    expect(new Set(texts(responses))).toEqual(new Set(["1"]));
    expect(responses.map((one) => one.cacheStatus)).toContain("edgestash; fwd=uri-miss; collapsed");
    expect(calls(path)).toHaveLength(1);
  });

  test("an expired entry costs one conditional request", async () => {
    const stall = gate();
    const path = add(saying("max-age=1", { etag: '"x"' }), stalled(stall, { ...FRESH, status: 304 }));
    await t.a.get(path);
    await sleep(1050);
    expect(new Set(texts(await crowd(path, 20, stall)))).toEqual(new Set(["1"]));
    expect(calls(path).map((headers) => headers["if-none-match"])).toEqual([undefined, '"x"']);
  });

  test("each follower's own conditions apply to the shared answer", async () => {
    const stall = gate();
    const path = add(stalled(stall, { ...saying("max-age=600", { etag: '"x"' }), body: "whole" }));
    const asked = [{ "if-none-match": '"x"' }, {}, { range: "bytes=0-1" }, { "if-none-match": '"x"' }, {}];
    const responses = await crowd(path, 5, stall, (index) => asked[index]);
    expect(texts(responses)).toEqual(["", "whole", "wh", "", "whole"]);
    expect(calls(path)).toHaveLength(1);
  });

  test("followers with another variant get their own, for one call in each isolate at most", async () => {
    const stall = gate();
    const variant = (req) => ({ ...saying("max-age=600", { vary: "x-kind" }), body: req.headers["x-kind"] });
    const path = add((req) => stall.wait().then(() => variant(req)));
    const kinds = [..."abc".repeat(10)];
    const responses = await crowd(path, kinds.length, stall, (index) => ({ "x-kind": kinds[index] }));
    expect(texts(responses)).toEqual(kinds);
    expect(calls(path).length).toBe(3);
  });

  describe.each([
    ["no-store", saying("no-store")],
    ["private", saying("private, max-age=600")],
    ["Set-Cookie", saying("max-age=600", { "set-cookie": "a=1" })],
    ["no lifetime", {}],
    ["no-cache", saying("no-cache", { etag: '"x"' })],
    ["Authorization", FRESH, { authorization: "a" }],
  ])("an answer with %s", (_, answer, headers) => {
    const together = (count) => {
      const meet = quorum(count);
      return () => meet().then(() => answer);
    };

    test("is never shared, in an isolate or across them", async () => {
      const stall = gate();
      const path = add(stalled(stall, answer));
      expect(new Set(texts(await crowd(path, 9, stall, () => headers))).size).toBe(9);
    });

    test("lets those who waited for it go all at once", async () => {
      const stall = gate();
      const path = add(stalled(stall, answer), together(8));
      const responses = atOnce(9, () => t.a.get(path, headers));
      await stall.reached;
      await t.settled();
      stall.open();
      expect(new Set(texts(await responses)).size).toBe(9);
    });

    test("keeps later callers from queueing, in this isolate and in another", async () => {
      const path = add(answer, together(8));
      await t.a.get(path, headers);
      await t.settled();
      const responses = await atOnce(8, (index) => t.isolates[index % 2].get(path, headers));
      expect(new Set(texts(responses)).size).toBe(8);
    });

    test("keeps isolates from waiting for one another", async () => {
      const path = add(answer, together(2));
      await t.a.get(path, headers);
      await t.settled();
      const responses = await atOnce(2, (index) => t.isolates[index].get(path, headers));
      expect(texts(responses).sort()).toEqual(["2", "3"]);
    });
  });

  test("a URL that becomes cacheable is stored at once", async () => {
    const path = add(saying("no-store"), FRESH);
    expect(texts([await t.a.get(path), await t.a.get(path), await t.a.get(path)])).toEqual(["1", "2", "2"]);
  });

  test.each([
    ["a 503", { status: 503 }, 503],
    ["a broken body", BROKEN, 502],
  ])("%s is the leader's alone", async (_, failure, status) => {
    const stall = gate();
    const [leader, ...followers] = await crowd(add(stalled(stall, failure), FRESH), 7, stall);
    expect([leader.status, ...new Set(followers.map((one) => one.status))]).toEqual([status, 200]);
  });

  test("followers share their leader's fall back to a stale entry", async () => {
    const stall = gate();
    const path = add(saying("max-age=1, stale-if-error=600"), stalled(stall, { status: 503 }));
    await t.a.get(path);
    await sleep(1050);
    const responses = await crowd(path, 20, stall);
    expect(new Set(responses.map(detail))).toEqual(new Set(["stale-if-error"]));
    expect(calls(path).length).toBeLessThan(10);
  });
});

test("users neither share nor wait for one another's fill", async () => {
  const meet = quorum(2);
  const t = await scenario({
    config: publicRoute({ namespace: { header: "authorization" } }, patient),
    origin: (req) => meet().then(() => req.headers.authorization),
  });
  const users = [..."aabbaabb"].map(bearer);
  const responses = await atOnce(users.length, (index) => t.isolates[index % 2].get("/me", users[index]));
  expect(texts(responses)).toEqual(users.map((user) => user.authorization));
  expect(t.origin.calls).toHaveLength(2);
});

describe("a leader that never answers delays the others by a bounded time", () => {
  const config = publicRoute({}, { ...patient, collapseTimeout: "1500ms" });

  async function expectRelief(t, isolates, path) {
    const startedAt = Date.now();
    const responses = await atOnce(20, (index) => isolates[index % isolates.length].get(path));
    expect(Date.now() - startedAt).toBeLessThan(12_000);
    expect(new Set(responses.map(({ status }) => status))).toEqual(new Set([200]));
    await t.settled();
    expect(calls(path).length).toBeLessThanOrEqual(1 + isolates.length);
  }

  test("when it hangs", async () => {
    const t = await scenario({ config, origin });
    const stall = gate();
    const path = add(stalled(stall, {}), {});
    const leader = t.a.get(path);
    await stall.reached;
    await expectRelief(t, t.isolates, path);
    stall.open();
    expect((await leader).text).toBe("1");
  });

  test("when its isolate is killed", async () => {
    const t = await scenario({ config, origin, separateProcesses: true });
    const stall = gate();
    const path = add(stalled(stall, {}), {});
    const leader = expect(t.a.get(path)).rejects.toThrow();
    await stall.reached;
    await t.a.kill();
    await leader;
    await expectRelief(t, [t.b], path);
  });
});

test("a fill whose only client has left is still stored", async () => {
  const t = await scenario({ config: publicRoute({}, patient), origin });
  const [stall, leaving] = [gate(), new AbortController()];
  const path = add(stalled(stall, {}));
  const request = t.a.send("GET", path, { signal: leaving.signal });
  await stall.reached;
  leaving.abort();
  await expect(request).rejects.toThrow();
  await t.a.get("/_cache/health");
  stall.open();
  expect((await t.b.get(path)).text).toBe("1");
});

test("variants that two isolates store at once are both found by a third", async () => {
  const meet = quorum(2);
  const t = await scenario({
    config: publicRoute({}, patient),
    isolates: 3,
    async origin(req) {
      if (req.n > 1) await meet();
      return { headers: { vary: "x-kind" }, body: req.headers["x-kind"] };
    },
  });
  await t.a.get("/a", { "x-kind": "first" });
  await t.settled();
  await atOnce(2, (index) => t.isolates[index].get("/a", { "x-kind": `${index}` }));
  await t.settled();
  for (const kind of ["0", "1"]) expect((await t.c.get("/a", { "x-kind": kind })).text).toBe(kind);
  expect(t.origin.calls).toHaveLength(3);
});

test("an origin slower than three collapseTimeouts is still shielded", async () => {
  const t = await scenario({
    config: publicRoute({}, { ...patient, collapseTimeout: "600ms" }),
    origin: () => sleep(2600, "slow"),
  });
  const responses = await atOnce(40, () => t.a.get("/a"));
  expect(new Set(texts(responses))).toEqual(new Set(["slow"]));
  expect(t.origin.calls.length).toBeLessThanOrEqual(3);
});

test("an answer that expired on its way serves those who asked while it was fresh", async () => {
  const t = await scenario({
    config: patient,
    origin: ({ n }) => sleep(2200, { ...saying("max-age=2"), body: `${n}` }),
  });
  expect(new Set(texts(await atOnce(20, () => t.a.get("/a"))))).toEqual(new Set(["1"]));
  expect((await t.a.get("/a")).text).toBe("2");
});
