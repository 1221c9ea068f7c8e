import { expect, test } from "vitest";
import { runCallerHistory } from "./history.ts";

const limitMs = 150_000;

test("a random history of callers never returns what was cleared, or what is not theirs now", {
  timeout: limitMs + 60_000,
}, async () => {
  const { violations, counts, ...r } = await runCallerHistory({ seed: 1, operations: 4000, limitMs });
  console.log(counts, r);
  expect(violations).toEqual([]);
  const ingredients = ["user hits", "tenant hits", "stalled writes", "switches", "removals"].flatMap(
    (name) => [`${name} by cookie`, `${name} by token`],
  );
  expect([...ingredients, "sign-outs", "eviction", "flush"].filter((name) => !counts[name])).toEqual([]);
});
