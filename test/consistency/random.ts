import { createHash } from "node:crypto";

const POOL_BYTES = 128;

/** The dice of one step. They depend only on the seed and the step, so a seed always gives the same steps. */
export function dice(seed, step) {
  let [pool, used] = [`${seed} ${step}`, 0];
  function roll() {
    const at = (2 * used++) % POOL_BYTES;
    if (at === 0) pool = createHash("shake256", { outputLength: POOL_BYTES }).update(pool).digest();
    return pool.readUInt16BE(at) / 0x10000;
  }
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
