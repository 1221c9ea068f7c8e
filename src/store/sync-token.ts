import { tick } from "../util/time.ts";

/** A call to Redis, as far as its reply's token depends on it. */
export interface Call {
  sentTick: number;
  /** The primary served it, so its token covers every write that was confirmed before it was sent. */
  onPrimary: boolean;
  clears: boolean;
}

/**
 * The token to send Upstash so that a read sees every clear of this isolate. A replica that has not reached a token
 * leaves the read to the primary. Tokens cannot be compared, so only the order of calls tells which one is safe.
 */
export class SyncToken {
  /** Stays empty on a server that issues none. */
  value = "";
  /** `value` may be from before a clear. Reads then go to the primary, and the first reply mends it. */
  behind = false;
  #clearedTick = 0;

  /** Takes note of the end of a call. `token` is empty if the call failed, or its reply had none. */
  settle({ sentTick, onPrimary, clears }: Call, token: string): void {
    // A call runs, a clear runs and replies, and then the call's slow reply lands: its token is from before the clear.
    // Where that call is a clear too, either may have run first, so neither token is known to cover both.
    const crossed = this.#clearedTick > sentTick;
    if (clears) this.#clearedTick = tick();
    if (token && onPrimary && !crossed) {
      this.value = token;
      this.behind = false;
    } else if (clears && (token || this.value)) {
      this.behind = true;
    }
  }
}

const byDatabase = new Map<string, SyncToken>();

/** One for all stores on a database, so that `cached` sees what `clearGroups` cleared whatever their settings. */
export function syncTokenOf(url: string): SyncToken {
  const token = byDatabase.get(url) ?? new SyncToken();
  byDatabase.set(url, token);
  return token;
}
