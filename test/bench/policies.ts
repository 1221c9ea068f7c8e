// The memory tier's hit ratio under each policy.
import { BoundedMap } from "../../src/util/bounded-map.ts";
import { printTable } from "./report.ts";
import { seeded, zipf } from "./samples.ts";

const KEYS = 100_000;
const REQUESTS = 1_000_000;

/** Zipf requests. `scans`: a tenth are keys asked for once, in runs of 10,000. `drift`: the favourites change. */
function* trace({ scans, drift }) {
  const draw = zipf(KEYS, seeded(2));
  for (let n = 0; n < REQUESTS; n++) {
    const era = drift ? Math.floor(n / 200_000) : 0;
    yield scans && n % 100_000 >= 90_000 ? `scan ${n}` : `${(draw() + era * 20_000) % KEYS}`;
  }
}

function hitRatio(policy, maxEntries, shape) {
  const map = new BoundedMap({ policy, maxEntries, maxBytes: Number.POSITIVE_INFINITY });
  let hits = 0;
  for (const key of trace(shape)) {
    if (map.get(key)) hits++;
    else map.set(key, true);
  }
  return `${((100 * hits) / REQUESTS).toFixed(1)}%`;
}

export function policies() {
  const shapes = {
    "Zipf with scans": { scans: true },
    "the same, favourites changing": { scans: true, drift: true },
  };
  const rows = Object.entries(shapes).flatMap(([name, shape]) =>
    [1000, 10_000].map((entries) => ({
      trace: name,
      entries,
      ...Object.fromEntries(
        ["lfu", "lru", "mru", "mfu"].map((policy) => [policy, hitRatio(policy, entries, shape)]),
      ),
    })),
  );
  printTable("Hit ratio of the memory tier", rows);
}
