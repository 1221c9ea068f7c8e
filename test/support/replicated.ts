import { startPrimary, startReplica } from "./replica.ts";
import { scenario, untilTestEnds } from "./scenario.ts";

/** A `scenario` with `t.replica`, which keeps up until it is frozen. */
export async function replicated(options) {
  const primary = await untilTestEnds(startPrimary());
  const t = await scenario({ ...options, redis: primary.url });
  const replica = await untilTestEnds(startReplica(t, primary.port, 0));
  await replica.caughtUp();
  return { ...t, replica };
}
