export const SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP"] as const;
const PARENT_CHECK_MS = 250;

/**
 * Turns a signal into an ordinary exit, on which redis-server and workerd are each killed by their owner.
 * Returns the function that undoes this.
 */
export function exitOnSignals(exit: () => void = () => process.exit(0)): () => void {
  for (const signal of SIGNALS) process.on(signal, exit);

  // npm passes a signal on to the shell that runs its script, and some shells die without passing it further.
  const parent = process.ppid;
  const watch = process.env.npm_lifecycle_event
    ? setInterval(() => process.ppid !== parent && exit(), PARENT_CHECK_MS).unref()
    : undefined;

  return () => {
    clearInterval(watch);
    for (const signal of SIGNALS) process.off(signal, exit);
  };
}
