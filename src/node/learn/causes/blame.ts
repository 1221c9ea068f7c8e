// The fewest writes that explain an endpoint's changes.
import { areKin, type Endpoint, isSignIn, nameOf } from "../endpoints.ts";
import { best } from "../remember.ts";
import type { Evidence } from "./evidence.ts";

/** The share of the times that a write came between two answers, and they differed. Little evidence gives a low one. */
export function precisionOf(write: Endpoint, { changes, survived }: Evidence): number {
  const changed = changes.filter(({ suspects }) => suspects.has(write)).length;
  return changed / (changed + (survived.get(write) ?? 0) + 1);
}

/** Picks a write from each set. `known`: those that have changed another endpoint beyond doubt. */
export function blame(
  evidence: Evidence,
  sets: Set<Endpoint>[],
  known: ReadonlySet<Endpoint>,
): Set<Endpoint> {
  const candidates = new Set(sets.flatMap((set) => [...set]));
  const likelihoods = new Map(
    [...candidates].map((write) => {
      const prior = (areKin(evidence.endpoint, write) ? 4 : 1) * (known.has(write) ? 2 : 1);
      // Anybody can sign in, so that is the last write to let clear other users' entries.
      return [write, (precisionOf(write, evidence) * prior) / (isSignIn(nameOf(write)) ? 100 : 1)];
    }),
  );
  const picked = new Set<Endpoint>();
  const isExplained = (set: Set<Endpoint>, without?: Endpoint) =>
    [...set].some((write) => write !== without && picked.has(write));
  for (const set of sets.toSorted((a, b) => a.size - b.size)) {
    const likeliest = isExplained(set) ? undefined : best(set, (write) => likelihoods.get(write) ?? 0);
    if (likeliest) picked.add(likeliest);
  }
  for (const write of [...picked].reverse()) {
    if (sets.every((set) => !set.has(write) || isExplained(set, write))) picked.delete(write);
  }
  return picked;
}
