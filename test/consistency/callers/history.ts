import { startScenario } from "../../support/world.ts";
import { dice } from "../random.ts";
import { Clients } from "./clients.ts";
import { stalledLookup } from "./lookups.ts";
import { config } from "./model.ts";
import { KINDS, STEP_WEIGHTS, steps } from "./steps.ts";

const CONCURRENCY = 32;
const BUSY_ISOLATES = 3;
/** Redis loses some keys or all, in turn, once in this many steps. */
const LOSS_SPACING = 2500;
/** The share of races in the middle of which it loses some. */
const EVICTION_SHARE = 0.15;

/**
 * Runs a random history of callers on "user" and "tenant" routes, in four workerd processes, until it has had `operations`
 * requests or a violation, or `limitMs` have passed. It goes on past `operations` until each of `needs` has been counted.
 * `kinds` narrows it to some kinds of step. With a `concurrency` of 1, no other step's write can keep a wrong entry from
 * being stored. `entry` is the source of another Worker than today's.
 */
export async function runCallerHistory(run) {
  const {
    seed,
    operations,
    limitMs,
    needs = [],
    kinds = KINDS,
    concurrency = CONCURRENCY,
    entry,
    onProgress,
  } = run;
  const clients = new Clients();
  const { world, counts, violations, origin } = clients;
  const t = await startScenario({
    config,
    origin,
    entry,
    isolates: BUSY_ISOLATES + 1,
    separateProcesses: true,
    record: false,
  });
  clients.connect(t);
  const [busy, ailing] = [t.isolates.slice(0, BUSY_ISOLATES), t.isolates[BUSY_ISOLATES]];
  const began = performance.now();
  const report = () => ({
    operations: (counts.reads ?? 0) + (counts.writes ?? 0) + (counts.purges ?? 0),
    seconds: (performance.now() - began) / 1000,
    hitShare: (counts.hits ?? 0) / counts.reads,
    counts,
    violations,
    trail: clients.trail,
  });
  const ending = new AbortController();
  const { signal } = ending;
  const goesOn = () =>
    !signal.aborted &&
    violations.length === 0 &&
    (report().operations < operations || needs.some((name) => !counts[name])) &&
    report().seconds < limitMs / 1000;

  async function take(name, step, client, roll, number) {
    const [device, here, there] = [world.devices, busy, busy].map(roll.pick);
    const evictor = async () =>
      kinds.includes("eviction") && roll.chance(EVICTION_SHARE) ? clients.evictor(roll) : async () => {};
    const fresh = `${name}-${number}`;
    await step({ clients, world, client, device, here, there, ailing, fresh, evictor, signal }, roll);
    clients.count(`step ${name}`);
  }

  const chosen = Object.entries(STEP_WEIGHTS).filter(([name]) => kinds.includes(name));
  const weights = chosen.length > 0 ? Object.fromEntries(chosen) : { read: 1 };
  let taken = 0;
  async function client(_, index) {
    while (goesOn()) {
      const number = ++taken;
      if (number % LOSS_SPACING === 0) {
        await clients.lose((number / LOSS_SPACING) % 2 ? "eviction" : "flush", dice(seed, `loss ${number}`));
        onProgress?.(report());
      }
      const roll = dice(seed, number);
      const name = roll.weighted(weights);
      await take(name, steps[name], index, roll, number);
    }
  }

  async function patientClient() {
    for (let number = 1; goesOn(); number++)
      await take("stalledLookup", stalledLookup, concurrency, dice(seed, `stall ${number}`), number);
  }

  const running = Array.from({ length: concurrency }, client);
  if (kinds.includes("stalledLookup")) running.push(patientClient());
  try {
    await Promise.race(running).finally(() => ending.abort());
    await Promise.all(running);
    return report();
  } finally {
    await Promise.allSettled(running);
    await t.close();
  }
}
