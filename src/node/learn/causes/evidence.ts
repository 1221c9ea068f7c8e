// All that a recording shows of one endpoint that is read.
import type { Endpoint } from "../endpoints.ts";
import type { Exchange } from "../recording/exchange.ts";
import { isPersonal } from "../replay/store.ts";
import type { WriteLog } from "../replay/write-log.ts";
import { explainingHeader, type Judge } from "./headers.ts";
import { isSameForAll } from "./sharing.ts";
import { byEntry, byHeader, byQuestion, type Observation, type Step, stepsIn } from "./timelines.ts";

export interface Change {
  /** The read that showed it. */
  at: Exchange;
  /** The endpoints of the writes that came since the answer before. */
  suspects: Set<Endpoint>;
  /** Those among them that the reader, or one of their tenant, wrote to. */
  own: Set<Endpoint>;
  /** The configuration does not clear it. */
  open: boolean;
}

export interface Evidence {
  endpoint: Endpoint;
  observations: Observation[];
  /** The request headers that its answer depends on, and its key lacks, each with a read that shows it. */
  headers: Map<string, Exchange>;
  changes: Change[];
  /** How often an answer was the same as the one before. */
  repeats: number;
  /** The same, by each endpoint that was written to in between. */
  survived: Map<Endpoint, number>;
}

const MAX_HEADERS = 4;

/** `forAll`: the change is in every user's entry, so a clear of one user's does not count. */
function judgeBy(writes: WriteLog, forAll: boolean): Judge {
  return {
    isOpen({ changed, before: { read }, after }) {
      if (!changed) return false;
      const stamps = read.entry?.stamps.filter((stamp) => !(forAll && isPersonal(stamp))) ?? [];
      return !writes.clears(stamps, read.exchange, after.read.exchange);
    },
    isQuiet: ({ before, after }) => !writes.hasAny(before.read.exchange, after.read.exchange),
  };
}

export function evidenceOn(endpoint: Endpoint, observations: Observation[], writes: WriteLog): Evidence {
  const perEntry = judgeBy(writes, false);
  const headers = new Map<string, Exchange>();
  let timelines = byEntry(observations);
  let steps = stepsIn(timelines);
  while (headers.size < MAX_HEADERS) {
    const open = steps.filter(perEntry.isOpen);
    const shown = open.find(perEntry.isQuiet) ?? open[0];
    const name = shown && explainingHeader(timelines, open, perEntry);
    if (!name) break;
    headers.set(name, shown.after.read.exchange);
    timelines = byHeader(timelines, name);
    steps = stepsIn(timelines);
  }

  const evidence: Evidence = {
    endpoint,
    observations,
    headers,
    changes: [],
    repeats: 0,
    survived: new Map(),
  };
  function add(step: Step, { isOpen }: Judge): void {
    const [before, after] = [step.before.read, step.after.read];
    if (step.changed) {
      const suspects = writes.ran.between(before.exchange, after.exchange);
      const own = writes.endpointsWithin(before.namespaces, before.exchange, after.exchange);
      evidence.changes.push({ at: after.exchange, suspects, own, open: isOpen(step) });
      return;
    }
    evidence.repeats++;
    for (const write of writes.effective.between(before.exchange, after.exchange))
      evidence.survived.set(write, (evidence.survived.get(write) ?? 0) + 1);
  }

  const merged = byQuestion(observations, [...headers.keys()]);
  if (isSameForAll(merged, writes)) {
    const forAll = judgeBy(writes, true);
    for (const step of stepsIn(merged)) add(step, forAll);
    // The writer's own namespace is no longer enough.
    for (const change of evidence.changes) change.own.clear();
  } else for (const step of steps) add(step, perEntry);
  evidence.changes.sort((a, b) => a.at.index - b.at.index);
  return evidence;
}
