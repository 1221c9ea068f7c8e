import { startScenario } from "../../support/world.ts";
import { disasters } from "../chaos.ts";
import { dice } from "../random.ts";
import { Clients } from "./clients.ts";
import { config } from "./model.ts";
import { takeStep } from "./steps.ts";

const CONCURRENCY = 16;
const STEPS_PER_ROUND = 500;

/**
 * Runs a random history of callers on "user" and "tenant" routes, in three isolates, until it has had `operations`
 * requests or a violation, or `limitMs` have passed. Between rounds, Redis loses some keys or all. It goes on past
 * `operations` until each of `needs` has been counted.
 */
export async function runCallerHistory({ seed, operations, limitMs, needs = [], onProgress }) {
  const clients = new Clients();
  const { world, counts, violations } = clients;
  const t = await startScenario({ config, origin: clients.origin, isolates: 3, record: false });
  clients.connect(t);
  const began = performance.now();
  const hits = () =>
    Object.entries(counts).reduce((sum, [name, n]) => sum + (name.includes("hits") ? n : 0), 0);
  const report = () => ({
    operations: (counts.reads ?? 0) + (counts.writes ?? 0),
    seconds: (performance.now() - began) / 1000,
    hitShare: hits() / counts.reads,
    counts,
    violations,
  });
  const goesOn = () =>
    violations.length === 0 &&
    (report().operations < operations || needs.some((name) => !counts[name])) &&
    report().seconds < limitMs / 1000;

  let steps = 0;
  async function client(lastStep) {
    while (steps < lastStep && goesOn()) {
      const roll = dice(seed, ++steps);
      const [device, here, there] = [world.devices, t.isolates, t.isolates].map(roll.pick);
      await takeStep({ clients, world, device, here, there, fresh: `step-${steps}` }, roll);
    }
  }

  try {
    for (let round = 1; goesOn(); round++) {
      await Promise.all(Array.from({ length: CONCURRENCY }, () => client(round * STEPS_PER_ROUND)));
      const name = round % 2 ? "eviction" : "flush";
      await disasters[name]({ t }, dice(seed, `round ${round}`));
      clients.count(name);
      onProgress?.(report());
    }
    return report();
  } finally {
    await t.close();
  }
}
