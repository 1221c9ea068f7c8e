// The steps that judge Redis as the Worker meets it.
import type { Measurement } from "../../../admin/probe.ts";
import { PurgeError } from "../../../library/purge-client.ts";
import { signedClient } from "../client.ts";
import { type Finding, failed, type Probe, passed, warned } from "./probe.ts";

/** Cloudflare quotes 1 to 3 ms for a Worker that is placed by its backend, and 20 to 30 ms for one that is not. */
const FAR_MS = 15;

const STRICT = 'consistency = "strict"';

const measurements = new WeakMap<Probe, Promise<Measurement>>();

/** A step that judges the Worker's measurement, which is taken once for all such steps. */
const measured = (judge: (measurement: Measurement) => Finding) => async (probe: Probe) => {
  const measuring = measurements.get(probe) ?? signedClient(probe.base, 1).probe();
  measurements.set(probe, measuring);
  return measuring.then(judge, (error): Finding => {
    if (!(error instanceof PurgeError && error.status === 404)) throw error;
    return { status: "skipped", message: "The Worker is of a version that cannot measure this." };
  });
};

export const latency = measured(({ consistency, ms }) => {
  const checkMs = consistency === "strict" ? ms.strictRead : ms.read;
  const message = `From the Worker, a check takes ${checkMs} ms and a write ${ms.write} ms.`;
  if (Math.max(checkMs, ms.write) <= FAR_MS) return passed(message);
  return warned(
    `${message} A hit waits for a check, and a miss for a write too.`,
    "Keep the database's primary in your origin's region, and run the Worker there: set `region` under " +
      '[placement] in the Wrangler file, such as "aws:us-east-1".',
  );
});

export const replicas = measured(({ consistency, rounds, ms, old }) => {
  const wereOld = (count: number) => `${count} of ${rounds} reads straight after a write were old`;
  if (old.strict > 0) {
    return (consistency === "strict" ? failed : warned)(
      `${wereOld(old.strict)} even in a transaction, so ${STRICT} cannot make a purge final here.`,
      "Use a database without replicas, such as your own Redis behind `edgestash gateway`.",
    );
  }
  if (consistency === "strict") return passed(`The primary answers every check: ${wereOld(0)}.`);
  if (old.elsewhere + old.own === 0)
    return passed(`${wereOld(0)}. That is a sample: a replica can still lag under load.`);
  const who = old.own > 0 ? "even the isolate that purged" : "other isolates";
  return warned(
    `${wereOld(Math.max(old.elsewhere, old.own))}: for a moment after a purge, ${who} can serve what it cleared.`,
    `Set ${STRICT} in CACHE. A check then takes ${ms.strictRead} ms in place of ${ms.read} ms.`,
  );
});
