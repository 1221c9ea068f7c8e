/**
 * A barrier that orders a race. The side that stalls calls `wait()`; the test awaits `reached`,
 * does what must happen meanwhile, and calls `open()`. Once open, it stays open.
 */
export function gate() {
  const arrival = Promise.withResolvers();
  const release = Promise.withResolvers();
  return {
    reached: arrival.promise,
    wait() {
      arrival.resolve();
      return release.promise;
    },
    open: () => release.resolve(),
  };
}
