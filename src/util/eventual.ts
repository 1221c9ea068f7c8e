/** A value that is often at hand. A hit under a lease needs no I/O, and each `await` on its way would show. */
export type Eventual<T> = T | Promise<T>;

export const andThen = <T, U>(value: Eventual<T>, next: (value: T) => Eventual<U>): Eventual<U> =>
  value instanceof Promise ? value.then(next) : next(value);

/** The result of `work`, or of `recover` if it throws or rejects. */
export function orElse<T>(work: () => Eventual<T>, recover: (error: unknown) => T): Eventual<T> {
  try {
    const result = work();
    return result instanceof Promise ? result.catch(recover) : result;
  } catch (error) {
    return recover(error);
  }
}
