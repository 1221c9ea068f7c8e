import { expect, test } from "vitest";
import { MIN_HIT_SHARE } from "../history.ts";
import { runCallerHistory } from "./history.ts";

const limitMs = 150_000;

test("a random history of callers never returns what was cleared, or what is not theirs now", {
  timeout: limitMs + 60_000,
}, async () => {
  const needs = ["user hits", "tenant hits", "stalled writes", "switches", "removals"]
    .flatMap((name) => [`${name} by cookie`, `${name} by token`])
    .concat("sign-outs", "eviction", "flush");
  const { violations, counts, hitShare } = await runCallerHistory({
    seed: 1,
    operations: 4000,
    limitMs,
    needs,
  });
  expect(violations).toEqual([]);
  expect(hitShare).toBeGreaterThan(MIN_HIT_SHARE);
  expect(needs.filter((name) => !counts[name])).toEqual([]);
});
