import { setTimeout as sleep } from "node:timers/promises";
import { startPrimary, startReplica } from "../support/replica.ts";
import { startScenario } from "../support/world.ts";
import { disasters, ENDANGER_CLEARS } from "./chaos.ts";
import { Clients } from "./clients.ts";
import { config, Database } from "./model.ts";
import { scriptedOrigin } from "./origin.ts";
import { quietRound } from "./quiet.ts";
import { dice } from "./random.ts";
import { takeStep } from "./steps.ts";

const CONCURRENCY = 64;
const BUSY_ISOLATES = 3;
const MIN_QUIET_ROUNDS = 8;
/** At most this many operations lie between two disasters. A short history gets one of each. */
const DISASTER_SPACING = 4000;
export const MIN_HIT_SHARE = 0.3;

const total = ({ reads = 0, writes = 0, purges = 0, "soft purges": soft = 0 }) =>
  reads + writes + purges + soft;

/**
 * Runs a random history on three workerd processes and a real Redis, until it has had `operations` requests or a
 * violation, or `limitMs` have passed. With `lagMs`, there is a replica that far behind, and a fourth, quiet process.
 * With `strict`, that is no excuse for an old read. It goes on past `operations` until each of `needs` has been counted,
 * since timing decides how often a race comes about. `entry` is the source of another Worker than today's.
 */
export async function runHistory({ lagMs = 0, strict = false, entry, ...run }) {
  const started = [];
  const keep = (service) => started.push(service) && service;
  try {
    const [database, plans] = [new Database(), new Map()];
    const redis = keep(await startPrimary());
    const origin = scriptedOrigin(database, plans);
    const options = {
      config: { ...config, consistency: strict ? "strict" : "eventual" },
      origin,
      entry,
      redis: redis.url,
      isolates: lagMs > 0 ? BUSY_ISOLATES + 1 : BUSY_ISOLATES,
      separateProcesses: true,
      record: false,
    };
    const t = keep(await startScenario(options));
    const replica = lagMs > 0 ? keep(await startReplica(t, redis.port, lagMs)) : undefined;
    if (replica) await Promise.race([replica.caughtUp(), sleep(run.limitMs, 0, { ref: false })]);
    const clients = new Clients({ t, database, plans, replica: strict ? undefined : replica });
    const context = { t, redis, database, clients, replica, down: new Set() };
    return await drive(context, run);
  } finally {
    await started.reduceRight((closing, service) => closing.finally(service.close), Promise.resolve());
  }
}

async function drive(context, { seed, operations, limitMs, needs = [], onProgress }) {
  const { t, clients, down } = context;
  const { counts, violations } = clients;
  const began = performance.now();
  const report = () => ({
    operations: total(counts),
    seconds: (performance.now() - began) / 1000,
    hitShare: (counts.hits ?? 0) / counts.reads,
    counts,
    violations,
    /** The errors among each isolate's last log lines. */
    errors: t.isolates.flatMap(({ name, logs }) =>
      logs.filter((line) => line.includes('"event":"error"')).map((line) => `${name}: ${line}`),
    ),
  });

  const names = Object.keys(disasters);
  const spacing = Math.min(DISASTER_SPACING, Math.floor(operations / (names.length + 2)));
  let [steps, struck, striking, broken] = [0, 0, false, false];

  async function strike() {
    striking = true;
    const name = names[struck++ % names.length];
    const disaster = () => disasters[name](context, dice(seed, `disaster ${struck}`));
    await (ENDANGER_CLEARS.includes(name) ? clients.endangeringClears(disaster) : disaster());
    clients.count(name);
    onProgress?.(report());
    striking = false;
  }

  // A short history goes on until each kind of disaster has struck.
  const finished = () =>
    total(counts) >= operations && struck >= names.length && !striking && needs.every((name) => counts[name]);
  async function client() {
    while (!finished() && !broken && violations.length === 0 && performance.now() - began < limitMs) {
      if (!striking && total(counts) >= (struck + 1) * spacing) await strike();
      const roll = dice(seed, ++steps);
      const living = t.isolates.slice(0, BUSY_ISOLATES).filter((isolate) => !down.has(isolate));
      await takeStep({ ...context, here: roll.pick(living), there: roll.pick(living) }, roll);
    }
  }

  async function quietClient() {
    for (let rounds = 0; !finished() || rounds < MIN_QUIET_ROUNDS; rounds++) {
      if (broken || violations.length > 0 || performance.now() - began >= limitMs) return;
      await quietRound(context, t.isolates[BUSY_ISOLATES], t.isolates[rounds % BUSY_ISOLATES]);
    }
  }

  const running = Array.from({ length: CONCURRENCY }, client);
  if (context.replica) running.push(quietClient());
  await Promise.all(running).finally(() => {
    broken = true;
    return Promise.allSettled(running);
  });
  return report();
}
