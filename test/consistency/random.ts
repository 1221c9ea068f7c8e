import { createHash } from "node:crypto";

/** The dice of one step. They depend only on the seed and the step, so a seed always gives the same steps. */
export function dice(seed, step) {
  const pool = createHash("shake256", { outputLength: 128 }).update(`${seed} ${step}`).digest();
  let used = 0;
  const roll = () => pool.readUInt16BE(2 * used++) / 0x10000;
  const below = (limit) => Math.floor(roll() * limit);
  return {
    below,
    chance: (share) => roll() < share,
    pick: (items) => items[below(items.length)],
    /** A key of `weights`, as often as its value says. */
    weighted(weights) {
      const entries = Object.entries(weights);
      let left = roll() * entries.reduce((sum, [, weight]) => sum + weight, 0);
      for (const [key, weight] of entries) {
        left -= weight;
        if (left < 0) return key;
      }
    },
  };
}
