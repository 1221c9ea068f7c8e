import type { Defer } from "../util/time.ts";
import { type Command, type Store, StoreError } from "./store.ts";

const FAILURES_TO_OPEN = 2;
const PROBE_EVERY_MS = 1000;

export interface GuardedStore extends Store {
  /** Whether a read should ask Redis at all. */
  admits(defer: Defer): boolean;
}

/**
 * Tells readers when Redis is not worth waiting for. It never blocks a command: purges and clears always try,
 * and any answer from Redis closes it again.
 */
export class Breaker implements GuardedStore {
  readonly #store: Store;
  readonly #probe: Command;
  readonly #onError: (error: StoreError) => void;
  #failures = 0;
  #probeAt = 0;

  constructor(store: Store, probe: Command, onError: (error: StoreError) => void) {
    this.#store = store;
    this.#probe = probe;
    this.#onError = onError;
  }

  /** Whether to ask Redis. While it is open, a probe goes out now and then, and no request waits for it. */
  admits(defer: Defer): boolean {
    if (this.#failures < FAILURES_TO_OPEN) return true;
    if (Date.now() >= this.#probeAt) {
      this.#probeAt = Date.now() + PROBE_EVERY_MS;
      defer(this.run([this.#probe]).catch(alreadyLogged));
    }
    return false;
  }

  async run(commands: Command[], crowded = false): Promise<unknown[]> {
    try {
      const replies = await this.#store.run(commands, crowded);
      this.#failures = 0;
      return replies;
    } catch (error) {
      if (error instanceof StoreError) {
        this.#onError(error);
        // One request that starves itself of connections must not take Redis from all the others.
        if (!crowded) this.#failures = error.refused ? 0 : this.#failures + 1;
      }
      throw error;
    }
  }
}

/** For `catch`: the breaker has logged every `StoreError`. Anything else is a fault of ours, and is rethrown. */
export function alreadyLogged(error: unknown): undefined {
  if (error instanceof StoreError) return undefined;
  throw error;
}
