import type { Trip } from "../gateway/start.ts";
import type { AuditEvent, HookEvent, RequestEvent, WorkerEvent } from "./events.ts";

const WINDOW_SECONDS = 60;
const LIST_LENGTH = 12;
const ANSWERED_BY_CACHE = new Set(["hit", "stale", "collapsed"]);

export type Source = RequestEvent["source"];

export interface Tally {
  reads: number;
  /** Reads that cost no origin call of their own. */
  hits: number;
  commands: number;
  findings: number;
  latency: Record<Source, { count: number; totalMs: number }>;
}

export type Snapshot = ReturnType<Metrics["snapshot"]>;

function emptyTally(): Tally {
  const none = () => ({ count: 0, totalMs: 0 });
  return {
    reads: 0,
    hits: 0,
    commands: 0,
    findings: 0,
    latency: { memory: none(), redis: none(), origin: none() },
  };
}

/** Totals since the start, and a tally for each second of the last minute. Its size is bounded under any load. */
export class Metrics {
  readonly #total = emptyTally();
  readonly #bySecond = new Map<number, Tally>();
  readonly #requests: RequestEvent[] = [];
  readonly #findings: AuditEvent[] = [];
  readonly #refusals: HookEvent[] = [];

  countTrip(trip: Pick<Trip, "commands">): void {
    for (const tally of this.#currentTallies()) tally.commands += trip.commands.length;
  }

  countEvent(event: WorkerEvent): void {
    if (event.event === "request") this.#countRequest(event);
    if (event.event === "hook") remember(this.#refusals, event);
    if (event.event !== "audit") return;
    remember(this.#findings, event);
    for (const tally of this.#currentTallies()) tally.findings++;
  }

  snapshot() {
    // The current second is left out: half counted, it would look like a drop.
    const first = thisSecond() - WINDOW_SECONDS;
    const seconds = Array.from({ length: WINDOW_SECONDS }, (_, index) => ({
      at: first + index,
      ...(this.#bySecond.get(first + index) ?? emptyTally()),
    }));
    return {
      total: this.#total,
      seconds,
      requests: this.#requests,
      findings: this.#findings,
      refusals: this.#refusals,
    };
  }

  #countRequest(request: RequestEvent): void {
    remember(this.#requests, request);
    if (request.outcome === "write") return;
    // A collapsed request waited for the origin, wherever it then found the answer.
    const source = request.outcome === "collapsed" ? "origin" : request.source;
    for (const tally of this.#currentTallies()) {
      tally.reads++;
      if (ANSWERED_BY_CACHE.has(request.outcome)) tally.hits++;
      tally.latency[source].count++;
      tally.latency[source].totalMs += request.ms;
    }
  }

  #currentTallies(): Tally[] {
    const now = thisSecond();
    let tally = this.#bySecond.get(now);
    if (!tally) {
      tally = emptyTally();
      this.#bySecond.set(now, tally);
      for (const at of this.#bySecond.keys()) if (at < now - WINDOW_SECONDS) this.#bySecond.delete(at);
    }
    return [this.#total, tally];
  }
}

function thisSecond(): number {
  return Math.floor(Date.now() / 1000);
}

/** Newest first. */
function remember<Item>(list: Item[], item: Item): void {
  if (list.unshift(item) > LIST_LENGTH) list.pop();
}
