// The Redis calls of one request on Workers, which allows it so many subrequests, and six connections at a time.
import type { Log } from "../util/log.ts";
import type { Defer } from "../util/time.ts";
import { MB, SECOND } from "../util/units.ts";
import type { GuardedStore } from "./breaker.ts";
import { type Command, isClear, isPrimaryRead, StoreError, tripsFor, weight } from "./store.ts";

const PLATFORM_CONNECTIONS = 6;
/** The rest are left to the app. */
const OWN_CONNECTIONS = 2;
/** A lookup, the lock and the store. */
const TRIPS_PER_MISS = 3;
const MAX_BATCH_COMMANDS = 2000;
const MAX_BATCH_BYTES = 4 * MB;
/** With this many subrequests left, a batch gathers for as long again as the work has lasted. With more, for less. */
const DOUBLING_AT = 12;
const MAX_GATHER_MS = 5 * SECOND;

/** What a request has used, through all its stores. */
export interface Usage {
  subrequests: number;
  /** Loads that are running. Each may hold a connection. */
  loads: number;
}

interface Waiter {
  commands: Command[];
  resolve(replies: unknown[]): void;
  reject(error: unknown): void;
}

/**
 * Sends the concurrent pipelines of one request as one, and stops at `limit` subrequests, clears apart.
 * No other request may use it: its timer and its fetches end with the request that made them.
 */
export class RequestStore implements GuardedStore {
  readonly #store: GuardedStore;
  readonly #usage: Usage;
  readonly #limit: number;
  readonly #log: Log;
  #queue: Waiter[] = [];
  #queuedAt = 0;
  #timer: ReturnType<typeof setTimeout> | undefined;
  #connections = 0;
  #tasks = 0;
  #busySince = 0;
  #warned = false;

  constructor(store: GuardedStore, usage: Usage, limit: number, log: Log) {
    this.#store = store;
    this.#usage = usage;
    this.#limit = limit;
    this.#log = log;
  }

  /** Announces a task that may call `run`, and so is worth waiting for. Returns the function that ends it. */
  begin(): () => void {
    if (this.#tasks++ === 0) this.#busySince = Date.now();
    return () => {
      this.#tasks--;
      this.#schedule();
    };
  }

  admits(defer: Defer): boolean {
    if (this.#left < TRIPS_PER_MISS) {
      this.#warn();
      return false;
    }
    return this.#store.admits((probe) => {
      this.#usage.subrequests++;
      defer(probe);
    });
  }

  run(commands: Command[]): Promise<unknown[]> {
    return new Promise((resolve, reject) => {
      if (this.#queue.push({ commands, resolve, reject }) === 1) this.#queuedAt = Date.now();
      this.#schedule();
    });
  }

  get #left(): number {
    return this.#limit - this.#usage.subrequests;
  }

  /**
   * Loads end one by one, and a subrequest for each store would use up the budget. So where it is tight, a batch waits
   * for the other tasks, for a share of the time so far: the number of batches grows with the logarithm of that time.
   */
  #gatherMs(): number {
    const isAmple = this.#tasks * TRIPS_PER_MISS <= this.#left;
    if (isAmple || this.#left <= 0 || this.#queue.length >= this.#tasks) return 0;
    if (this.#queue.some(({ commands }) => commands.some(isClear))) return 0;
    const elapsedMs = this.#queuedAt - this.#busySince + 1;
    return Math.min(MAX_GATHER_MS, Math.ceil((elapsedMs * DOUBLING_AT) / this.#left));
  }

  #schedule(): void {
    clearTimeout(this.#timer);
    if (this.#queue.length === 0 || this.#connections >= OWN_CONNECTIONS) return;
    const gatherMs = this.#gatherMs();
    // Even with no wait it takes a timer, so that tasks which one reply has woken all get their turn first.
    if (this.#tasks <= 1) void this.#send();
    else this.#timer = setTimeout(() => this.#send(), Math.max(0, this.#queuedAt + gatherMs - Date.now()));
  }

  async #send(): Promise<void> {
    const batch = this.#takeBatch();
    // A read that the primary must answer goes last, where all such reads share one transaction.
    const parts = batch.map(({ commands }) => {
      const at = commands.findLastIndex((command) => !isPrimaryRead(command)) + 1;
      return { head: commands.slice(0, at), tail: commands.slice(at) };
    });
    const heads = parts.flatMap(({ head }) => head);
    const commands = [...heads, ...parts.flatMap(({ tail }) => tail)];
    if (commands.length === 0) return;
    this.#usage.subrequests += tripsFor(commands);
    this.#connections++;
    const sending = this.#store.run(commands, this.#usage.loads >= PLATFORM_CONNECTIONS);
    this.#schedule();
    try {
      const replies = await sending;
      const tails = replies.splice(heads.length);
      for (const [index, { head, tail }] of parts.entries())
        batch[index]?.resolve([...replies.splice(0, head.length), ...tails.splice(0, tail.length)]);
    } catch (error) {
      for (const { reject } of batch) reject(error);
    }
    this.#connections--;
    this.#schedule();
  }

  /** Takes from the queue what fits one subrequest, and turns away what the budget has no room for. */
  #takeBatch(): Waiter[] {
    const batch: Waiter[] = [];
    let [count, bytes, taken] = [0, 0, 0];
    for (const waiter of this.#queue) {
      count += waiter.commands.length;
      bytes += waiter.commands.reduce((sum, command) => sum + weight(command), 0);
      if (batch.length > 0 && (count > MAX_BATCH_COMMANDS || bytes > MAX_BATCH_BYTES)) break;
      taken++;
      if (this.#affords(waiter.commands)) batch.push(waiter);
      else waiter.reject(new StoreError(this.#warn(), true));
    }
    this.#queue = this.#queue.slice(taken);
    return batch;
  }

  /** The last subrequest is kept for storing what has been loaded. */
  #affords(commands: Command[]): boolean {
    const kept = commands.some(({ op }) => op === "mget") ? 1 : 0;
    return commands.some(isClear) || this.#left - kept >= tripsFor(commands);
  }

  #warn(): string {
    const message = `this request has used its maxSubrequests of ${this.#limit}, and loads without Redis`;
    if (!this.#warned) this.#log.error("subrequests", message);
    this.#warned = true;
    return message;
  }
}
