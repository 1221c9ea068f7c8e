// Gathers reads and writes around the data that they share. A recording shows only some of what a write can change,
// so each write of a cluster clears all of its reads, and an endpoint joins on a fair suspicion.
import { areKin, type Endpoint, isSignIn, labelOf, nameOf } from "../endpoints.ts";
import { placeOf } from "../recording/exchange.ts";
import type { Write } from "../replay/write-log.ts";
import { counted, listed } from "../words.ts";
import type { Diagnosis } from "./diagnose.ts";
import { sharedRecords } from "./sharing.ts";

export interface Cluster {
  /** Each with its evidence. */
  reads: Map<Endpoint, string>;
  writes: Map<Endpoint, string>;
  /** The other writes that its reads were seen to outlast. */
  harmless: Set<Endpoint>;
}

/** Those that have a cause in common, directly or through others. */
function connected(diagnoses: Diagnosis[]): Diagnosis[][] {
  let sets: Diagnosis[][] = [];
  for (const one of diagnoses) {
    const touches = (set: Diagnosis[]) =>
      set.some(({ causes }) => [...causes].some((write) => one.causes.has(write)));
    sets = [...sets.filter((set) => !touches(set)), [...sets.filter(touches).flat(), one]];
  }
  return sets;
}

function proven(members: Diagnosis[]): Pick<Cluster, "reads" | "writes"> {
  const [reads, writes] = [new Map<Endpoint, string>(), new Map<Endpoint, string>()];
  for (const { endpoint, open, causes } of members) {
    for (const write of causes) {
      const after = open.filter(({ suspects }) => suspects.has(write));
      const [first] = after.toSorted((a, b) => a.suspects.size - b.suspects.size);
      if (!first) continue;
      const shown = `${counted(after.length, "time")}, as at ${placeOf(first.at)}`;
      const whose = first.own.has(write) ? "its writer" : "other users";
      if (!writes.has(write)) writes.set(write, `changed ${labelOf(endpoint)} for ${whose} ${shown}`);
      if (!reads.has(endpoint))
        reads.set(
          endpoint,
          `changed ${counted(open.length, "time")} after ${listed([...causes].map(labelOf))}, as at ${placeOf(first.at)}`,
        );
    }
  }
  return { reads, writes };
}

function clusterOf(members: Diagnosis[], stable: Diagnosis[], written: Endpoint[]): Cluster {
  const { reads, writes } = proven(members);
  const records = new Set(members.flatMap(({ observations }) => [...sharedRecords(observations)]));
  for (const { endpoint, observations } of stable) {
    if (reads.has(endpoint)) continue;
    const showing = observations.find(({ content }) =>
      content?.records.some((record) => records.has(record)),
    );
    if (showing)
      reads.set(endpoint, `shows records that users share, as at ${placeOf(showing.read.exchange)}`);
  }

  const harmless = new Set<Endpoint>();
  for (const write of written.filter((one) => !writes.has(one))) {
    const kin = members.find(({ endpoint }) => areKin(endpoint, write));
    const suspected = members.find(
      ({ open, survived }) => !survived.has(write) && open.some(({ suspects }) => suspects.has(write)),
    );
    const outlasted = members.some(({ survived }) => survived.has(write));
    if (isSignIn(nameOf(write))) harmless.add(write);
    else if (kin) writes.set(write, `a precaution: it is named like ${labelOf(kin.endpoint)}`);
    else if (suspected)
      writes.set(write, `a precaution: ${labelOf(suspected.endpoint)} was never the same after it`);
    else if (outlasted) harmless.add(write);
  }
  return { reads, writes, harmless };
}

/** `stable`: the diagnoses of the endpoints that stay cached. */
export function clustersOf(stable: Diagnosis[], writes: readonly Write[]): Cluster[] {
  const written = [...new Set(writes.flatMap(({ endpoints }) => endpoints))];
  const changing = stable.filter(({ causes }) => causes.size > 0);
  return connected(changing).map((members) => clusterOf(members, stable, written));
}
