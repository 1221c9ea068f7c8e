// What goes wrong around the Worker while a history runs.
import { setTimeout as sleep } from "node:timers/promises";
import { cells } from "./model.ts";

/** The disasters in which a clear can fail or get lost. The others only take keys away. */
export const ENDANGER_CLEARS = ["restart", "outage", "kill"];

/** Each gets the scenario `t`, its `redis` server, the `clients`, the set of isolates that are `down`, and dice. */
export const disasters = {
  async eviction({ t }, roll) {
    const stride = 3 + roll.below(10);
    const victims = (await t.redis.keys("*")).filter((_, index) => index % stride === 0);
    if (victims.length > 0) await t.redis.del(victims);
  },

  flush: ({ t }) => t.redis.flushall(),

  async restart({ t, redis }) {
    await redis.restart();
    await t.redis.ping();
  },

  /** Redis fails for a moment, and some writes cannot clear. Half of the time it still runs the commands. */
  async outage({ t, clients }, roll) {
    const usual = t.gateway.intercept;
    const runs = roll.chance(0.5);
    const writes = t.isolates.map((isolate) => [isolate, roll.pick(cells)]);
    t.gateway.intercept = ({ res, forward }) =>
      runs ? forward({ hold: () => res.destroy() }) : void res.writeHead(502).end();
    await Promise.all(writes.map(([isolate, cell]) => clients.write(isolate, cell, {})));
    t.gateway.intercept = usual;
    // A purge always tries Redis, so it closes the breaker before the failed clear is retried.
    await Promise.all(
      writes.map(async ([isolate, cell]) => {
        await clients.purge(isolate, { namespace: "nobody" });
        await clients.read(isolate, cell, { language: "en" });
      }),
    );
  },

  async kill({ t, clients, down }, roll) {
    const victim = roll.pick(t.isolates);
    down.add(victim);
    await victim.kill();
    clients.forget(victim);
    await sleep(50);
    await victim.restart();
    down.delete(victim);
  },
};
