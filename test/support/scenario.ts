import { onTestFinished } from "vitest";
import { startScenario } from "./world.ts";

/** `startScenario` (see world.ts for the options), stopped when the current test ends. */
export function scenario(options) {
  return untilTestEnds(startScenario(options));
}

/** Closes what `starting` resolves to when the current test ends, even if that is before it has started. */
export function untilTestEnds(starting) {
  // The test itself gets the rejection of a failed start.
  onTestFinished(async () => (await starting.catch(() => undefined))?.close());
  return starting;
}
