// Seeded inputs. This file also runs in workerd.

export const SIZES = { "2KB": 2 * 1024, "100KB": 100 * 1024 };

/** A Lehmer generator of numbers in (0, 1). */
export function seeded(seed) {
  let state = seed;
  return () => {
    state = (state * 48271) % 2147483647;
    return state / 2147483647;
  };
}

/** Draws ranks from 0 to `count - 1`, rank k with a weight of 1 / (k + 1). */
export function zipf(count, random) {
  let total = 0;
  const bounds = Float64Array.from({ length: count }, (_, rank) => (total += 1 / (rank + 1)));
  return () => {
    const point = random() * total;
    let [low, high] = [0, count - 1];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (bounds[middle] < point) low = middle + 1;
      else high = middle;
    }
    return low;
  };
}

const WORDS = "oak linen copper walnut large small lamp chair table blue green woven handmade classic".split(
  " ",
);

/** A product list as an API would send it, of exactly `bytes` bytes. */
export function sampleJson(bytes) {
  const random = seeded(bytes);
  const below = (limit) => Math.floor(random() * limit);
  const words = (count) => Array.from({ length: count }, () => WORDS[below(WORDS.length)]).join(" ");
  const items = [];
  for (let length = 0; ; ) {
    const item = JSON.stringify({
      id: `${below(2 ** 31).toString(16)}-${below(2 ** 31).toString(16)}`,
      name: words(3),
      description: words(8),
      price: below(100_000) / 100,
      stock: below(500),
      updatedAt: new Date(1_790_000_000_000 + below(1e10)).toISOString(),
    });
    length += item.length + 1;
    if (length > bytes - 24) break;
    items.push(item);
  }
  return `${`{"items":[${items}],"note":"`.padEnd(bytes - 2)}"}`;
}
