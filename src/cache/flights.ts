import type { Failure } from "../http/reuse.ts";
import type { Reading } from "../store/shared-reads.ts";
import { recentMap } from "../util/bounded-map.ts";
import { Broadcast } from "../util/broadcast.ts";
import { tick } from "../util/time.ts";
import { SECOND } from "../util/units.ts";
import type { Held } from "./held.ts";
import type { Tokens } from "./stamps.ts";

/** What a leader tells its followers. */
export type Landing =
  /** Ticks: the entry is current for requests that arrived before `asOf`, and a hit for those after `readyAt`. */
  | { kind: "entry"; held: Held; vary: readonly string[]; asOf: number; readyAt: number }
  /** The answer was for the leader alone. */
  | { kind: "unshareable" }
  | { kind: "failed"; failure: Failure; status?: number }
  /** There is nothing to share, but the next fill may do better. */
  | { kind: "again" };

/** How long an uncacheable answer keeps its callers from queueing. */
export const PASS_MS = 10 * SECOND;

/** One fill in progress in this isolate. */
export class Flight {
  readonly id: string;
  readonly landing = new Broadcast<Landing>();
  /** How long the origin is given, and the life of the lock. */
  readonly patienceMs: number;
  /** After this, nobody waits for it: its leader may be dead. */
  deadline: number;
  #tokens: Tokens = new Map();
  #tokensTick = Number.POSITIVE_INFINITY;

  constructor(id: string, patienceMs: number) {
    this.id = id;
    this.patienceMs = patienceMs;
    this.deadline = Date.now() + patienceMs;
  }

  /** Gives the origin the full time from now. */
  prolong(): void {
    this.deadline = Date.now() + this.patienceMs;
  }

  /** Its landing, or undefined once it is overdue. */
  async follow(): Promise<Landing | undefined> {
    while (!this.landing.value && Date.now() < this.deadline)
      await this.landing.wait(this.deadline - Date.now());
    return this.landing.value;
  }

  /** Notes the tokens that the result will carry. */
  holds(tokens: Tokens): void {
    this.#tokens = tokens;
    this.#tokensTick = tick();
  }

  /** Whether `reading` shows a purge since the fill took its stamps, so that its result will be of no use. */
  outdatedBy({ values, sentTick }: Reading): boolean {
    if (sentTick < this.#tokensTick) return false;
    return [...this.#tokens].some(([key, token]) => values.has(key) && values.get(key) !== token);
  }
}

/** The fills in progress, and the ids whose answers were lately uncacheable. */
export class Flights {
  readonly #open = recentMap<Flight>(5000);
  readonly #passes = recentMap<{ fingerprint: string; until: number }>(5000);
  /** Ids whose last answer was a part, a 304 or in a coding that we cannot read, and would else have been stored. */
  readonly promising = recentMap<true>(5000);

  /** The flight worth waiting for, if there is one. */
  find(id: string, reading: Reading): Flight | undefined {
    const flight = this.#open.get(id);
    return flight && Date.now() < flight.deadline && !flight.outdatedBy(reading) ? flight : undefined;
  }

  begin(id: string, patienceMs: number): Flight {
    const flight = new Flight(id, patienceMs);
    this.#open.set(id, flight);
    return flight;
  }

  land(flight: Flight, landing: Landing): void {
    flight.landing.send(landing);
    // A slow fill's followers have moved on to its successor, and may still use its result.
    const overdue = Date.now() >= flight.deadline;
    if (overdue && landing.kind === "entry") this.#open.peek(flight.id)?.landing.send(landing);
  }

  end(flight: Flight): void {
    if (!flight.landing.value) flight.landing.send({ kind: "again" });
    if (this.#open.peek(flight.id) === flight) this.#open.delete(flight.id);
  }

  /** The mark holds only while the stamps have this fingerprint: after a purge the answer may be cacheable. */
  markPass(id: string, fingerprint: string): void {
    this.promising.delete(id);
    this.#passes.set(id, { fingerprint, until: Date.now() + PASS_MS });
  }

  unmarkPass(id: string): void {
    this.#passes.delete(id);
  }

  passes(id: string, fingerprint: () => string): boolean {
    const mark = this.#passes.get(id);
    return mark !== undefined && Date.now() < mark.until && mark.fingerprint === fingerprint();
  }
}
