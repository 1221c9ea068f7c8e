import * as fc from "fast-check";
import { expect, test } from "vitest";
import { BoundedMap } from "../../src/util/bounded-map.ts";

/** The same policies, by sorting. */
function model({ maxBytes, maxEntries, policy }) {
  const items = new Map();
  const counts = policy.endsWith("fu");
  let [clock, floor] = [0, 0];
  const order = {
    lru: (a, b) => a.at - b.at,
    mru: (a, b) => b.at - a.at,
    lfu: (a, b) => a.uses - b.uses || a.at - b.at,
    mfu: (a, b) => b.uses - a.uses || a.at - b.at,
  }[policy];
  const bytes = () => [...items.values()].reduce((sum, item) => sum + item.size, 0);
  return {
    items,
    bytes,
    delete: (key) => items.delete(key),
    get(key) {
      const item = items.get(key);
      if (item) Object.assign(item, { at: ++clock, uses: item.uses + Number(counts) });
      return item?.value;
    },
    set(key, value, size) {
      if (size > maxBytes) return void items.delete(key);
      const known = items.get(key);
      while (bytes() - (known?.size ?? 0) + size > maxBytes || (!known && items.size >= maxEntries)) {
        const sorted = [...items.values()].sort(order);
        if (policy === "lfu") floor = sorted[0].uses;
        items.delete(sorted.find((item) => item !== known).key);
      }
      items.set(key, { key, value, size, at: ++clock, uses: known?.uses ?? floor + 1 });
    },
  };
}

const KEYS = [..."abcdefgh"];
const step = fc.tuple(
  fc.constantFrom("get", "get", "set", "set", "delete"),
  fc.constantFrom(...KEYS),
  fc.nat(),
  fc.nat(45),
);

test.each(["lru", "mru", "lfu", "mfu"])(
  "%s keeps what a sorted model keeps, within both bounds",
  async (policy) => {
    const limits = fc.record({
      maxBytes: fc.integer({ min: 30, max: 150 }),
      maxEntries: fc.integer({ min: 1, max: 6 }),
    });
    await fc.assert(
      fc.property(limits, fc.array(step, { minLength: 60, maxLength: 120 }), (bounds, steps) => {
        const [map, expected] = [new BoundedMap({ ...bounds, policy }), model({ ...bounds, policy })];
        for (const [method, ...args] of steps) {
          expect(map[method](...args)).toBe(expected[method](...args));
          expect(KEYS.filter((key) => map.peek(key) !== undefined).join()).toBe(
            [...expected.items.keys()].sort().join(),
          );
          expect(
            map.bytes === expected.bytes() && map.bytes <= bounds.maxBytes && map.size <= bounds.maxEntries,
          ).toBe(true);
        }
      }),
      { seed: 4, numRuns: 150 },
    );
  },
);

test("lfu lets go of what was once popular", () => {
  const map = new BoundedMap({ maxBytes: 1000, maxEntries: 3, policy: "lfu" });
  map.set("old", 1);
  for (let use = 0; use < 20; use++) map.get("old");
  for (let n = 0; n < 10; n++) map.set(`scan ${n}`, 1);
  expect(map.peek("old")).toBe(1);
  for (let n = 10; n < 60; n++) map.set(`scan ${n}`, 1);
  expect(map.peek("old")).toBeUndefined();
});
