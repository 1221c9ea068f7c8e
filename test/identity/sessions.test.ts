import { expect, test } from "vitest";
import { measure, STACKS } from "./stacks.ts";

const MIN_HIT_SHARE = 0.33;

test.for(STACKS)(
  "a seeded session with $name reads what the origin would say",
  { timeout: 120_000 },
  async (stack, { skip }) => {
    skip(Boolean(stack.lacking), stack.lacking);
    const { wrong, hitShare, lookups, budget } = await measure(stack, { seed: 2, length: 120 });
    expect(wrong).toEqual([]);
    expect(hitShare).toBeGreaterThan(MIN_HIT_SHARE);
    expect(lookups).toBeLessThanOrEqual(budget);
  },
);
