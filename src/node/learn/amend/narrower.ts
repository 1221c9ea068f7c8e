// Narrower `clears`. They trade safety for hits, so they are offered and never applied.
import { blame } from "../causes/blame.ts";
import type { Diagnosis } from "../causes/diagnose.ts";
import { areKin, type Endpoint, isAboutSessions, labelOf, nameOf } from "../endpoints.ts";
import { groupBy, remember } from "../remember.ts";
import type { Replay } from "../replay/replay.ts";
import { counted, listed } from "../words.ts";
import type { Draft } from "./draft.ts";

/** A write that was seen less often keeps clearing its whole user. */
const MIN_WRITES = 3;

/** The reads that each write changed for its own writer, or that are named like it. */
function reach(diagnoses: Diagnosis[], writes: Endpoint[]): Map<Endpoint, Endpoint[]> {
  const reached = new Map(writes.map((write) => [write, [] as Endpoint[]]));
  for (const diagnosis of diagnoses) {
    const { endpoint, changes, survived } = diagnosis;
    const sets = changes.map(({ own }) => own).filter(({ size }) => size > 0);
    const causes = blame(diagnosis, sets);
    for (const write of writes) {
      const isSuspect = !survived.has(write) && sets.some((set) => set.has(write));
      if (causes.has(write) || isSuspect || areKin(endpoint, write)) reached.get(write)?.push(endpoint);
    }
  }
  return reached;
}

/** A copy of `safe` with the narrower clears. Its `version` is 0 if there are none. */
export function narrowerDraft(safe: Draft, { endpoints, writes }: Replay, diagnoses: Diagnosis[]): Draft {
  const draft = safe.fork();
  const { all } = endpoints;
  const seen = groupBy(
    writes.all.flatMap((write) => write.endpoints),
    (endpoint) => endpoint,
  );
  const clearsWhole = (write: Endpoint) =>
    [...write.samples.values()].every((sample) => {
      const route = draft.match(sample);
      const isNamed = route && (!route.protocol || write.operation);
      return (
        isNamed &&
        (route.namespace === "user" || route.namespace === "tenant") &&
        !draft.inherited(route, write.operation, "clears")
      );
    });
  const candidates = [...seen]
    .filter(
      ([write, times]) => times.length >= MIN_WRITES && !isAboutSessions(nameOf(write)) && clearsWhole(write),
    )
    .map(([write]) => write);

  const groups = new Map<Endpoint, string>();
  const groupOf = (read: Endpoint) =>
    remember(groups, read, () => {
      const group = draft.newGroup(`own-${read.title}`);
      for (const { rule } of draft.rulesOf(read, all))
        draft.append(rule, "groups", group, "for the narrower clears");
      return group;
    });
  // Every route is split before any is narrowed, or a part would inherit `clears` that were meant for another.
  const planned = [...reach(diagnoses, candidates)].map(([write, reads]) => ({
    write,
    reads,
    clears: reads.map(groupOf),
    rules: draft.rulesOf(write, all),
  }));
  for (const { write, reads, clears, rules } of planned) {
    const changed = reads.length > 0 ? `only ${listed(reads.map(labelOf))}` : "nothing else of its writer's";
    const why = `${counted(seen.get(write)?.length ?? 0, "write")} changed ${changed}`;
    for (const { rule } of rules)
      draft.set(rule, "clears", [...new Set([...(rule.clears ?? []), ...clears])], why);
  }
  return draft;
}
