import { recentMap } from "./bounded-map.ts";

/** Pauses work that keeps failing, by its name. After a pause one try is let through, and a success ends it. */
export class Backoff {
  readonly #states = recentMap<{ failures: number; until: number }>(1000);
  readonly #failuresToPause: number;
  readonly #pauseMs: number;

  constructor(failuresToPause: number, pauseMs: number) {
    this.#failuresToPause = failuresToPause;
    this.#pauseMs = pauseMs;
  }

  admits(name: string): boolean {
    const state = this.#states.get(name);
    if (!state || state.failures < this.#failuresToPause) return true;
    if (Date.now() < state.until) return false;
    state.until = Date.now() + this.#pauseMs;
    return true;
  }

  note(name: string, failed: boolean): void {
    const failures = (this.#states.peek(name)?.failures ?? 0) + 1;
    if (failed) this.#states.set(name, { failures, until: Date.now() + this.#pauseMs });
    else this.#states.delete(name);
  }
}
