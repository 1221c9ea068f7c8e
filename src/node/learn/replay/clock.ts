// The recording's time in place of the machine's. The Worker takes its time from globals, so those are exchanged.
import { hash } from "node:crypto";
import { setImmediate as nextTurn } from "node:timers/promises";
import { best } from "../remember.ts";

interface Timer {
  due: number;
  fire(): void;
}

/** WebCrypto hashes on another thread. Without that, all that the Worker can wait for in a replay is a timer. */
const digest = async (algorithm: string, bytes: Uint8Array) =>
  new Uint8Array(hash(algorithm, bytes, "buffer")).buffer;

export class Clock {
  #now = 0;
  readonly #timers = new Set<Timer>();
  readonly #standIns: [owner: object, members: object][] = [
    [Date, { now: () => this.#now }],
    [crypto.subtle, { digest }],
    [
      globalThis,
      {
        setTimeout: (fire: () => void, ms = 0) => {
          const timer = { due: this.#now + ms, fire };
          this.#timers.add(timer);
          return timer;
        },
        clearTimeout: (timer: Timer) => this.#timers.delete(timer),
      },
    ],
  ];

  /** Runs `work` at `time`, and all that it leaves for later, as far as that is due. */
  async at<T>(time: number, work: () => Promise<T>): Promise<T> {
    const restore = this.#takeOver();
    try {
      this.#now = Math.max(this.#now, Math.floor(time));
      while (this.#fireNext(this.#now)) await nextTurn();
      let done = false;
      const result = work();
      const end = () => (done = true);
      result.then(end, end);
      do await nextTurn();
      while (this.#fireNext(done ? this.#now : Infinity));
      return await result;
    } finally {
      restore();
    }
  }

  /** False if no timer is due by `limit`. */
  #fireNext(limit: number): boolean {
    const timer = best(this.#timers, ({ due }) => -due);
    if (!timer || timer.due > limit) return false;
    this.#timers.delete(timer);
    this.#now = Math.max(this.#now, timer.due);
    timer.fire();
    return true;
  }

  #takeOver(): () => void {
    const real = this.#standIns.map(([owner, members]) => {
      const own = Object.fromEntries(Object.keys(members).map((name) => [name, Object(owner)[name]]));
      Object.assign(owner, members);
      return [owner, own] as const;
    });
    return () => {
      for (const [owner, members] of real) Object.assign(owner, members);
    };
  }
}
