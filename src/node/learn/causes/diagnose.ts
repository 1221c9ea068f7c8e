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

function volatility(
  evidence: Evidence,
  open: Change[],
  causes: Set<Endpoint>,
  known: Set<Endpoint>,
): string | undefined {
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
      !known.has(write) &&
      (survived.get(write) ?? 0) >= MIN_FOR_CHANCE &&
      precisionOf(write, evidence) < CHANCE,
  );
  return open[0] && byChance
    ? `changed ${counted(open.length, "time")} after writes that nearly always leave it alone, first at ${placeOf(open[0].at)}`
    : undefined;
}

export function diagnose({ reads, writes }: Replay): Diagnosis[] {
  const all = [...observationsOf(reads)].map(([endpoint, observations]) =>
    evidenceOn(endpoint, observations, writes),
  );
  const known = new Set<Endpoint>();
  for (const evidence of all) {
    const open = evidence.changes.filter((change) => change.open);
    if (open.some(({ suspects }) => suspects.size === 0)) continue;
    const alone = new Set(open.flatMap(({ suspects }) => (suspects.size === 1 ? [...suspects] : [])));
    for (const write of alone) if (precisionOf(write, evidence) >= 0.5) known.add(write);
  }
  return all.map((evidence) => {
    const open = evidence.changes.filter((change) => change.open);
    const causes = blame(
      evidence,
      open.map(({ suspects }) => suspects),
      known,
    );
    return { ...evidence, open, causes, volatile: volatility(evidence, open, causes, known) };
  });
}
