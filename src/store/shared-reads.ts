import { Broadcast } from "../util/broadcast.ts";
import { type Defer, tick } from "../util/time.ts";
import { runOne, type Store, StoreError } from "./store.ts";

/** Keys as Redis held them at some moment after `sentTick`, which was at `sentAt` by the clock. */
export interface Reading {
  values: ReadonlyMap<string, string | null>;
  sentTick: number;
  sentAt: number;
}

interface Batch {
  keys: Set<string>;
  result: Broadcast<Reading | StoreError>;
  /** By then it has ended, unless the request that sends it has died. */
  deadline: number;
  sent: boolean;
}

const MAX_KEYS = 1000;
const MAX_GATHER_MS = 50;

/**
 * Lets concurrent requests share one MGET.
 *
 * A caller only ever joins a batch that has not been sent, so what it learns is no older than its call, and
 * sharing cannot hide a purge. A batch leaves at once if its lane is idle; otherwise when the one before it
 * returns, or after half a usual round trip.
 */
export class SharedReads {
  readonly #store: Store;
  readonly #patienceMs: number;
  readonly #latest = new Map<string, Batch>();
  #roundTripMs = 20;

  constructor(store: Store, timeoutMs: number) {
    this.#store = store;
    this.#patienceMs = timeoutMs + 2 * MAX_GATHER_MS;
  }

  /** Only callers in the same `lane` share, which keeps a reply from holding many bodies. */
  async read(lane: string, keys: readonly string[], defer: Defer): Promise<Reading> {
    const latest = this.#latest.get(lane);
    const joinable = latest && !latest.sent && latest.keys.size < MAX_KEYS && Date.now() < latest.deadline;
    let result: Reading | StoreError | undefined;
    if (joinable) {
      for (const key of keys) latest.keys.add(key);
      result = await latest.result.wait(this.#patienceMs);
    } else {
      const sending = this.#send(lane, keys, latest);
      defer(sending);
      result = await sending;
    }
    if (result instanceof StoreError) throw result;
    if (!result) throw new StoreError("a shared read did not return");
    return result;
  }

  async #send(lane: string, first: readonly string[], previous: Batch | undefined) {
    const deadline = Date.now() + this.#patienceMs;
    const batch: Batch = { keys: new Set(first), result: new Broadcast(), deadline, sent: false };
    this.#latest.set(lane, batch);
    if (previous) await previous.result.wait(Math.min(MAX_GATHER_MS, Math.ceil(this.#roundTripMs / 2)));
    batch.sent = true;
    const result = await this.#fetch([...batch.keys]);
    if (this.#latest.get(lane) === batch) this.#latest.delete(lane);
    batch.result.send(result);
    return result;
  }

  async #fetch(keys: string[]): Promise<Reading | StoreError> {
    const sentTick = tick();
    const sentAt = Date.now();
    try {
      const replies = await runOne(this.#store, { op: "read", keys });
      this.#roundTripMs += (Date.now() - sentAt - this.#roundTripMs) / 8;
      return { values: new Map(keys.map((key, index) => [key, replies[index] ?? null])), sentTick, sentAt };
    } catch (error) {
      if (error instanceof StoreError) return error;
      throw error;
    }
  }
}
