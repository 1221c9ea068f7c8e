import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { SharedReads, STAMPS_ONLY } from "../../src/store/shared-reads.ts";

const ROUND_TRIP_MS = 30;

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

/** Returns a function that asks for `count` checks, `gapMs` apart, and resolves to the round trips that they took. */
function checking() {
  let trips = 0;
  async function run([{ keys }]) {
    trips++;
    await new Promise((resolve) => setTimeout(resolve, ROUND_TRIP_MS));
    return [keys.map((key) => `token of ${key}`)];
  }
  const reads = new SharedReads({ run }, 1000, false);
  return async (count, gapMs = 0) => {
    const before = trips;
    const snapshots = [];
    for (let n = 0; n < count; n++) {
      snapshots.push(reads.read(STAMPS_ONLY, [`${n}`], () => {}));
      await vi.advanceTimersByTimeAsync(gapMs);
    }
    await vi.runAllTimersAsync();
    for (const [n, { values }] of (await Promise.all(snapshots)).entries())
      expect(values.get(`${n}`)).toBe(`token of ${n}`);
    return trips - before;
  };
}

test("checks that are few leave one by one, so none waits for company", async () => {
  expect(await checking()(50, 4)).toBe(50);
});

test("a crowd shares its checks through a pause, and no longer once it has gone", async () => {
  const check = checking();
  expect(await check(200)).toBeLessThan(25);
  expect(await check(8)).toBe(2);
  await vi.advanceTimersByTimeAsync(1000);
  expect(await check(8)).toBe(8);
});
