/**
 * A value that one request produces and others wait for.
 *
 * Each waiter has a promise and a timer of its own. workerd ends a request that waits on nothing it owns, and
 * the producer may be cancelled without a trace. Share plain data only: streams belong to their request.
 */
export class Broadcast<T> {
  #value: T | undefined;
  readonly #waiters = new Set<(value: T) => void>();

  get value(): T | undefined {
    return this.#value;
  }

  get waiting(): number {
    return this.#waiters.size;
  }

  /** The value, or undefined if there is none within `ms`. */
  wait(ms: number): Promise<T | undefined> {
    if (this.#value !== undefined) return Promise.resolve(this.#value);
    let wake: (value?: T) => void;
    let timer: ReturnType<typeof setTimeout>;
    // The timer is cleared in the continuation, which runs in the waiter's own request.
    return new Promise<T | undefined>((resolve) => {
      wake = resolve;
      timer = setTimeout(() => resolve(undefined), ms);
      this.#waiters.add(wake);
    }).then((value) => {
      clearTimeout(timer);
      this.#waiters.delete(wake);
      return value;
    });
  }

  send(value: T): void {
    this.#value = value;
    for (const wake of this.#waiters) wake(value);
  }
}
