export interface Reservation {
  /** Raises the reservation to `bytes` in all. False if the allowance has no room for that. */
  grow(bytes: number): boolean;
  release(): void;
  /** Moves its bytes to a new reservation, for a holder that outlasts this one. */
  handOver(): Reservation;
}

interface Hold {
  bytes: number;
  lapsesAt: number;
}

/** Bytes shared among concurrent requests. A reservation lapses, since its holder may die without releasing. */
export class Allowance {
  readonly #held = new Set<Hold>();
  readonly #limit: number;
  readonly #lifeMs: number;
  #used = 0;

  constructor(limit: number, lifeMs: number) {
    this.#limit = limit;
    this.#lifeMs = lifeMs;
  }

  reserve(): Reservation {
    const hold: Hold = { bytes: 0, lapsesAt: 0 };
    return {
      grow: (bytes) => this.#grow(hold, bytes),
      release: () => this.#release(hold),
      handOver: () => {
        const [{ bytes }, next] = [hold, this.reserve()];
        this.#release(hold);
        next.grow(bytes);
        return next;
      },
    };
  }

  #grow(hold: Hold, bytes: number): boolean {
    const now = Date.now();
    for (const oldest of this.#held) {
      if (oldest.lapsesAt > now) break;
      this.#release(oldest);
    }
    const more = Math.max(0, bytes - hold.bytes);
    if (this.#used + more > this.#limit) return false;
    if (!this.#held.has(hold)) hold.lapsesAt = now + this.#lifeMs;
    this.#held.add(hold);
    hold.bytes += more;
    this.#used += more;
    return true;
  }

  #release(hold: Hold): void {
    this.#held.delete(hold);
    this.#used -= hold.bytes;
    hold.bytes = 0;
  }
}
