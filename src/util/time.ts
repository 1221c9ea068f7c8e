let ticks = 0;

/** Orders events within this isolate exactly, which a clock cannot: on Workers it stands still between I/O. */
export const tick = (): number => ++ticks;

export const sleep = (ms: number) => new Promise<void>((resolve) => setTimeout(resolve, ms));

/** The value of `work`, or undefined once `ms` have passed. The work itself goes on. */
export async function within<T>(ms: number, work: Promise<T>): Promise<T | undefined> {
  let timer: ReturnType<typeof setTimeout> | undefined;
  const expiry = new Promise<undefined>((resolve) => {
    timer = setTimeout(() => resolve(undefined), ms);
  });
  try {
    return await Promise.race([work, expiry]);
  } finally {
    clearTimeout(timer);
  }
}

/** Keeps work alive after the response is sent or the client has left: `waitUntil`. */
export type Defer = (work: Promise<unknown>) => void;
