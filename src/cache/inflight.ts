// What an isolate knows of its fills. fill/collapse.ts has the rules.
import type { Failure } from "../http/reuse.ts";
import type { Broadcast } from "../util/broadcast.ts";
import type { MemoryEntry } from "./entry/memory-entry.ts";
import type { Tokens } from "./purge/stamps.ts";

/** What a leader tells its followers. */
export type FillOutcome =
  /** Ticks: the entry is current for requests that arrived before `asOf`, and a hit for those after `readyAt`. */
  | { kind: "entry"; entry: MemoryEntry; vary: readonly string[]; asOf: number; readyAt: number }
  /** The answer was for the leader alone. */
  | { kind: "unshareable" }
  | { kind: "failed"; failure: Failure; status?: number }
  /** There is nothing to share, but the next fill may do better. */
  | { kind: "again" };

export interface InflightFill {
  readonly outcome: Broadcast<FillOutcome>;
  /** After this, nobody waits for it: its leader may be dead. */
  deadline: number;
  /** The tokens that its entry will carry, and the tick at which the leader had them. */
  stamped?: { tokens: Tokens; tick: number };
}

/** What the last fill that stored nothing says of the next. */
export type LastAnswer =
  /** It holds only while the stamps have this fingerprint: after a purge the answer may be cacheable. */
  | { kind: "uncacheable"; fingerprint: string; until: number }
  /** It was a part, a 304 or in a coding that we cannot read, and the whole could have been stored. */
  | { kind: "partial" };
