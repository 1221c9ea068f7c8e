// The simplest cause of each endpoint's changes: a request header, some writes, or nothing that we saw.
import { areKin, type Endpoint } from "../endpoints.ts";
import { placeOf } from "../recording/exchange.ts";
import type { Replay } from "../replay/replay.ts";
import { counted } from "../words.ts";
import { blame, precisionOf } from "./blame.ts";
import { type Change, type Evidence, evidenceOn } from "./evidence.ts";
import { observationsOf } from "./timelines.ts";

export interface Diagnosis extends Evidence {
  /** The changes that the configuration does not clear. */
  open: Change[];
  /** The writes that explain those. */
  causes: Set<Endpoint>;
  /** Why no write can be trusted to explain them, if none can. */
  volatile: string | undefined;
}

/** A write that seldom goes with a change was there by chance, as some write always is in a busy recording. */
const CHANCE = 0.1;
const MIN_FOR_CHANCE = 20;

/** Fewer changes than this, each of which is cleared, may well each have had a cause. */
const MIN_NEVER_REPEATED = 3;

function volatility(evidence: Evidence, open: Change[], causes: Set<Endpoint>): string | undefined {
  const { endpoint, changes, repeats, survived } = evidence;
  const quiet = open.filter(({ suspects }) => suspects.size === 0);
  if (quiet[0])
    return `changed ${counted(quiet.length, "time")} with no write in between, first at ${placeOf(quiet[0].at)}`;
  const isRelated = (write: Endpoint) => areKin(endpoint, write);
  const followsKin = changes.every(({ suspects }) => [...suspects].some(isRelated));
  const suspects = new Set(changes.flatMap((change) => [...change.suspects]));
  const isUnsure =
    suspects.size > 1 && !followsKin && (open.length > 0 || changes.length >= MIN_NEVER_REPEATED);
  if (changes[0] && repeats === 0 && isUnsure)
    return `never gave the same answer twice, and no one write explains that, first at ${placeOf(changes[0].at)}`;
  const byChance = [...causes].some(
    (write) =>
      !isRelated(write) &&
      (survived.get(write) ?? 0) >= MIN_FOR_CHANCE &&
      precisionOf(write, evidence) < CHANCE,
  );
  return open[0] && byChance
    ? `changed ${counted(open.length, "time")} after writes that nearly always leave it alone, first at ${placeOf(open[0].at)}`
    : undefined;
}

export function diagnose({ reads, writes }: Replay): Diagnosis[] {
  return [...observationsOf(reads)].map(([endpoint, observations]) => {
    const evidence = evidenceOn(endpoint, observations, writes);
    const open = evidence.changes.filter((change) => change.open);
    const suspects = open.map((change) => change.suspects);
    const causes = blame(evidence, suspects);
    return { ...evidence, open, causes, volatile: volatility(evidence, open, causes) };
  });
}
