import { describe, expect, test } from "vitest";
import { hasRedisServer } from "../support/redis.ts";
import { disasters } from "./chaos.ts";
import { MIN_HIT_SHARE, runHistory } from "./history.ts";

const limitMs = 150_000;

describe.skipIf(!hasRedisServer)("a random history", { timeout: limitMs + 60_000 }, () => {
  test("never returns what was cleared, or another user's data", async () => {
    const needs = [
      ...Object.keys(disasters),
      "not modified",
      "collapsed",
      "soft-purged",
      "origin failures",
      "left",
      "writes stored",
      "writes clear-failed",
      "streamed writes",
      "streamed writes abandoned",
      "write-throughs with fewer groups",
      "write-throughs before any read",
    ];
    const { violations, hitShare, counts } = await runHistory({ seed: 1, operations: 8000, limitMs, needs });
    expect(violations).toEqual([]);
    expect(hitShare).toBeGreaterThan(MIN_HIT_SHARE);
    expect(needs.filter((name) => !counts[name])).toEqual([]);
  });

  test("on a lagging replica returns what was cleared only in other isolates, until the replica has caught up", async () => {
    const history = { seed: 2, operations: 3000, limitMs, lagMs: 300, needs: ["old within the lag"] };
    const { violations, counts } = await runHistory(history);
    expect(violations).toEqual([]);
    expect(counts["old within the lag"]).toBeGreaterThan(0);
  });

  test("on a lagging replica under strict never returns what was cleared", async () => {
    const history = { seed: 3, operations: 3000, limitMs, lagMs: 300, strict: true };
    const { violations, hitShare } = await runHistory(history);
    expect(violations).toEqual([]);
    expect(hitShare).toBeGreaterThan(MIN_HIT_SHARE / 2);
  });
});
