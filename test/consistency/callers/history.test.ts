import { expect, test } from "vitest";
import { hasCommit, releasedWorker } from "../../support/released.ts";
import { MIN_HIT_SHARE } from "../history.ts";
import { runCallerHistory } from "./history.ts";
import { STEP_WEIGHTS } from "./steps.ts";

const limitMs = 150_000;
const options = { timeout: limitMs + 60_000 };

/** Its Worker trusted a lookup that had not seen all of a request, and stored a tenant's entry without asking again. */
const LEAKY = "a093310";

test(
  "a random history of callers never returns what was cleared, or what is not theirs now",
  options,
  async () => {
    const needs = [
      ...["user hits", "tenant hits", "stalled writes", "switches", "removals"].flatMap((name) => [
        `${name} by cookie`,
        `${name} by token`,
      ]),
      ...[...Object.keys(STEP_WEIGHTS), "stalledLookup"].map((name) => `step ${name}`),
      "user hits by rolling cookie",
      "user hits by solo",
      "sign-outs by cookie",
      "writes stored",
      "evictions within a race",
      "eviction",
      "flush",
    ];
    const { violations, trail, counts, hitShare } = await runCallerHistory({
      seed: 1,
      operations: 4000,
      limitMs,
      needs,
    });
    expect(violations, trail.join("\n")).toEqual([]);
    expect(hitShare).toBeGreaterThan(MIN_HIT_SHARE);
    expect(needs.filter((name) => !counts[name])).toEqual([]);
  },
);

test.skipIf(!hasCommit(LEAKY))(
  "it fails on a Worker that gave one tenant's data to another",
  options,
  async () => {
    const history = {
      seed: 1,
      operations: 4000,
      limitMs,
      kinds: ["hiddenMove"],
      entry: releasedWorker(LEAKY),
    };
    const { violations } = await runCallerHistory(history);
    expect(violations).toContainEqual(
      expect.stringMatching(/"place":"away-\d+".* while bob-\d+ in home-\d+/),
    );
  },
);
