import { MAX_UNCLEARED } from "../../limits.ts";
import { alreadyLogged } from "../../store/breaker.ts";
import { Pipeline, runOne, type Store, StoreError } from "../../store/store.ts";
import { randomText } from "../../util/bytes.ts";
import type { Log } from "../../util/log.ts";
import { type Defer, sleep, tick } from "../../util/time.ts";
import { SECOND } from "../../util/units.ts";
import type { Keys } from "../key/keys.ts";
import { reachesPublic, type Scope, type StampName } from "../key/scopes.ts";
import { SOFT_LENGTH, Stamps } from "./stamps.ts";

/** Pauses between retries of a failed clear. With the attempts, they fit in the 30 s of `waitUntil`. */
const RETRY_PAUSES_MS = [100, 400, 500, 1000, 2000, 3000, 4000, 5000, 5000];

/** Each new token costs a command, whether or not a read follows. */
const MAX_RENEWED = 4;

export interface ClearOptions {
  /** The writer will read again soon, entries that live this long, so leave new tokens in place of their stamps. */
  renewForMs?: number | undefined;
  /** These stamps are always taken before a fetch, so no fill needs the guard to learn of this clear. */
  sparesGuard?: boolean;
}

/** Whether a stamp is one caller's, who is then likely to be the next to need it. */
const isPersonal = (name: StampName) => name[0] !== "route" && name.length > 1 && !reachesPublic(name);

/** Covers the rounding of clocks and timers. */
const LEASE_MARGIN_MS = 5;

/** Waits until no isolate can still be serving under a lease taken before now. */
export async function waitOutLease(leaseMs: number): Promise<void> {
  if (leaseMs > 0) await sleep(leaseMs + LEASE_MARGIN_MS);
}

/** Removes stamps, and remembers those that it could not remove. */
export class Purger {
  /** Stamps that a write could not clear, each with the tick of the failure. Replaced, never changed. */
  uncleared: ReadonlyMap<string, number> = new Map();
  /** Leases taken before this tick are void: a late clear has landed, and nobody waited them out. */
  leasesFrom = 0;
  readonly stamps: Stamps;
  readonly #store: Store;
  readonly #keys: Keys;
  readonly #log: Log;
  #retryAt = 0;

  constructor(store: Store, keys: Keys, log: Log) {
    this.#store = store;
    this.#keys = keys;
    this.stamps = new Stamps(keys);
    this.#log = log;
  }

  /** Rejects with a `StoreError` unless Redis confirmed. */
  async purge(scopes: readonly Scope[], soft = false): Promise<void> {
    const keys = this.#keys.stamps(scopes);
    const doomed = soft ? await this.#soften(keys) : keys;
    if (!soft || doomed.length > 0) await this.#remove(doomed);
  }

  /** The purge of a write, which cannot be undone. False if it failed: it is then logged and retried. */
  async clear(
    scopes: readonly StampName[],
    defer: Defer,
    { renewForMs, sparesGuard }: ClearOptions = {},
  ): Promise<boolean> {
    const keys = this.#keys.stamps(scopes);
    try {
      const renewed = renewForMs !== undefined && (await this.#renew(scopes, renewForMs));
      if (!renewed && keys.length > 0) await this.#remove(keys, sparesGuard);
      return true;
    } catch (error) {
      alreadyLogged(error);
      this.retryLater(scopes, defer);
      return false;
    }
  }

  /** For a purge that failed and that nobody will send again. Until a retry lands, this isolate acts as if it had. */
  retryLater(scopes: readonly StampName[], defer: Defer): void {
    const keys = this.#keys.stamps(scopes);
    this.#log.error("clear", "clear-failed: other isolates may serve old entries until a retry succeeds");
    const failedAt = tick();
    const overflows = this.uncleared.size + keys.length > MAX_UNCLEARED;
    this.uncleared = overflows
      ? new Map([[this.#keys.all, failedAt]])
      : new Map([...this.uncleared, ...[this.#keys.guard, ...keys].map((key) => [key, failedAt] as const)]);
    defer(this.#keepRetrying());
  }

  /** Lets a passing request carry a retry, for failures that have outlasted their write's `waitUntil`. */
  nudge(defer: Defer): void {
    if (this.uncleared.size > 0 && Date.now() >= this.#retryAt) defer(this.#retry(SECOND));
  }

  /**
   * The guard goes first. A fill takes its late stamps and then looks at the guard: if that is still there, this
   * purge has deleted nothing yet, and will delete those stamps after they were taken.
   */
  async #remove(keys: readonly string[], sparesGuard = false): Promise<void> {
    const doomed = sparesGuard ? [...keys] : [this.#keys.guard, ...keys];
    await runOne(this.#store, { op: "del", keys: doomed });
    this.#noteDeleted(doomed);
  }

  #noteDeleted(keys: readonly string[]): void {
    const { seen } = this.stamps;
    for (const key of keys) if (seen.token(key)) seen.note(key, null, tick());
  }

  /** Deletes the stamps, and in the same round trip creates anew those that this isolate's reads have used. */
  async #renew(scopes: readonly StampName[], entryLifeMs: number): Promise<boolean> {
    const personal = this.#keys
      .stamps(scopes.filter(isPersonal))
      .filter((key) => this.stamps.seen.token(key));
    if (personal.length === 0 || personal.length > MAX_RENEWED) return false;
    const keys = [this.#keys.guard, ...this.#keys.stamps(scopes)];
    const pipeline = new Pipeline();
    pipeline.add({ op: "del", keys });
    const confirmations = personal.map((key) => this.stamps.renew(pipeline, key, entryLifeMs));
    try {
      await pipeline.send(this.#store);
    } catch (error) {
      // A full database refuses writes and still deletes.
      if (error instanceof StoreError && error.refused) return false;
      throw error;
    }
    this.#noteDeleted(keys);
    for (const confirm of confirmations) confirm();
    return true;
  }

  /** Returns the keys that must be deleted after all. */
  async #soften(keys: string[]): Promise<string[]> {
    const pipeline = new Pipeline();
    pipeline.add({ op: "del", keys: [this.#keys.guard] });
    const lengths = keys.map((key) => pipeline.add({ op: "setrange", key, value: randomText(SOFT_LENGTH) }));
    try {
      await pipeline.send(this.#store);
    } catch (error) {
      // A full database refuses writes and still deletes.
      if (error instanceof StoreError && error.refused) return keys;
      throw error;
    }
    // Where there was no stamp, the write has left a stub that would never expire.
    return keys.filter((_, index) => lengths[index]?.() === SOFT_LENGTH);
  }

  async #keepRetrying(): Promise<void> {
    for (const pauseMs of RETRY_PAUSES_MS) {
      await sleep(pauseMs);
      if (this.uncleared.size === 0) return;
      if (Date.now() >= this.#retryAt) await this.#retry(Math.min(pauseMs, SECOND) / 2);
    }
  }

  async #retry(quietMs: number): Promise<void> {
    this.#retryAt = Date.now() + quietMs;
    const sentTick = tick();
    const keys = [...this.uncleared.keys()].filter((key) => key !== this.#keys.guard);
    try {
      await this.#remove(keys);
    } catch (error) {
      return alreadyLogged(error);
    }
    this.uncleared = new Map([...this.uncleared].filter(([, failedAt]) => failedAt > sentTick));
    this.leasesFrom = tick();
    this.#log.retried(keys.length);
  }
}
