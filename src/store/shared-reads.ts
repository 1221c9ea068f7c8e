import { Broadcast } from "../util/broadcast.ts";
import { type Defer, tick } from "../util/time.ts";
import { runOne, type Store, StoreError } from "./store.ts";

/** Keys as Redis held them at some moment after `sentTick`, which was at `sentAt` by the clock. */
export interface Snapshot {
  values: ReadonlyMap<string, string | null>;
  sentTick: number;
  sentAt: number;
}

type Result = Snapshot | StoreError;

interface Batch {
  keys: Set<string>;
  result: Broadcast<Result>;
  callers: number;
  /** By then it has ended, unless the request that sends it has died. */
  deadline: number;
  sent: boolean;
}

const newBatch = (deadline: number): Batch => ({
  keys: new Set(),
  result: new Broadcast(),
  callers: 0,
  deadline,
  sent: false,
});

const MAX_KEYS = 1000;
const MAX_GATHER_MS = 50;

/** The lane of checks that fetch no body, which all requests may share. */
export const STAMPS_ONLY = "";

/** One more batch on its way keeps the isolate busy while it waits, and this many callers hide what it costs. */
const ENOUGH_CALLERS = 16;

/** So many checks in half a round trip, or in a few milliseconds, show that one that waits will have company. */
const CROWD = 8;
/** Lasting traffic counts for this many, so that a pause in it does not send the next checks one by one. */
const MAX_RECENT = 8 * CROWD;

/**
 * Lets concurrent requests share one MGET.
 *
 * A caller only ever joins a batch that has not been sent, so what it learns is no older than its call, and
 * sharing cannot hide a purge. A batch leaves at once if its lane is idle, or if checks are few. Otherwise it leaves
 * when the one before it returns, after a quarter of a usual round trip, or, if it fetches no body, when it has
 * enough callers.
 */
export class SharedReads {
  readonly #store: Store;
  readonly #patienceMs: number;
  readonly #primary: boolean;
  readonly #latest = new Map<string, Batch>();
  /** A leaky bucket: each check adds one, and it drains at the rate of a crowd. */
  #recentChecks = 0;
  #lastCheckAt = 0;
  #roundTripMs = 40;

  /** `primary`: no replica may answer. */
  constructor(store: Store, timeoutMs: number, primary: boolean) {
    this.#primary = primary;
    this.#store = store;
    this.#patienceMs = timeoutMs + 2 * MAX_GATHER_MS;
  }

  /** Only callers in the same `lane` share, which keeps a reply from holding many bodies. */
  async read(lane: string, keys: readonly string[], defer: Defer): Promise<Snapshot> {
    const latest = this.#latest.get(lane);
    const now = Date.now();
    const alone = lane === STAMPS_ONLY && !this.#isCrowded(now);
    const joins = latest && !latest.sent && latest.keys.size < MAX_KEYS && now < latest.deadline;
    const batch = joins ? latest : newBatch(now + this.#patienceMs);
    for (const key of keys) batch.keys.add(key);
    const full = ++batch.callers >= ENOUGH_CALLERS && lane === STAMPS_ONLY;
    let work: Promise<Result | undefined>;
    if (joins && !full) {
      work = batch.result.wait(this.#patienceMs);
    } else {
      work = this.#send(lane, batch, joins || alone ? undefined : latest);
      defer(work);
    }
    const result = await work;
    if (result instanceof StoreError) throw result;
    if (!result) throw new StoreError("a shared read did not return");
    return result;
  }

  #isCrowded(now: number): boolean {
    const drained = ((now - this.#lastCheckAt) * CROWD) / Math.max(CROWD, this.#roundTripMs / 2);
    this.#lastCheckAt = now;
    this.#recentChecks = Math.min(MAX_RECENT, Math.max(0, this.#recentChecks - drained) + 1);
    return this.#recentChecks > CROWD;
  }

  async #send(lane: string, batch: Batch, previous: Batch | undefined): Promise<Result | undefined> {
    this.#latest.set(lane, batch);
    if (previous) await previous.result.wait(Math.min(MAX_GATHER_MS, Math.ceil(this.#roundTripMs / 4)));
    if (batch.sent) return batch.result.wait(this.#patienceMs);
    batch.sent = true;
    const result = await this.#fetch([...batch.keys]);
    if (this.#latest.get(lane) === batch) this.#latest.delete(lane);
    batch.result.send(result);
    return result;
  }

  async #fetch(keys: string[]): Promise<Result> {
    const sentTick = tick();
    const sentAt = Date.now();
    try {
      const replies = await runOne(this.#store, { op: "mget", keys, primary: this.#primary });
      this.#roundTripMs += (Date.now() - sentAt - this.#roundTripMs) / 8;
      return { values: new Map(keys.map((key, index) => [key, replies[index] ?? null])), sentTick, sentAt };
    } catch (error) {
      if (error instanceof StoreError) return error;
      throw error;
    }
  }
}
