// A real replica whose link to the primary is slow. It answers every read that travels alone.
import { once } from "node:events";
import { connect, createServer } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { Redis } from "ioredis";
import { LOOPBACK } from "../../src/local/listen.ts";
import { startRedisServer } from "../../src/local/redis/server.ts";
import { LEASE_MS } from "./model.ts";

const PULSE = "pulse";

/** Relays to `port`, and holds back whatever comes from there for `lagMs`. */
async function slowLink(port, lagMs) {
  const server = createServer((replica) => {
    const primary = connect(port, LOOPBACK);
    replica.pipe(primary);
    primary.on("data", (chunk) => setTimeout(() => replica.write(chunk), lagMs));
    for (const socket of [replica, primary]) {
      socket.on("error", () => {});
      socket.on("close", () => [replica, primary].map((end) => end.destroy()));
    }
  });
  await once(server.listen(0, LOOPBACK), "listening");
  return server;
}

/** Starts the replica and puts it behind the gateway of `t`. */
export async function startReplica(t, primaryPort, lagMs) {
  const link = await slowLink(primaryPort, lagMs);
  const server = await startRedisServer();
  const client = new Redis(server.url);
  await client.replicaof(LOOPBACK, link.address().port);

  // A number that the replica shows was written after all that the primary had confirmed before it.
  let pulse = 0;
  let waiting = [];
  let running = true;
  const beating = (async () => {
    for (; running; await sleep(10)) {
      await t.redis.set(PULSE, ++pulse).catch(() => {});
      const seen = Number(await client.get(PULSE).catch(() => 0));
      for (const { after, callback } of waiting) if (seen > after) setTimeout(callback, LEASE_MS + 5);
      waiting = waiting.filter(({ after }) => seen <= after);
    }
  })();

  t.gateway.intercept = async ({ commands, res, forward }) => {
    const [[name, ...keys] = [], more] = commands;
    if (name !== "MGET" || more) return forward();
    const reply = await client.mget(keys).then(
      (result) => ({ result }),
      (error) => ({ error: error.message }),
    );
    res.end(JSON.stringify(reply));
  };

  return {
    /** Calls `callback` one lease after the replica has applied all that the primary has now. */
    afterCatchingUp: (callback) => waiting.push({ after: pulse, callback }),
    async close() {
      running = false;
      await beating;
      client.disconnect();
      await server.close();
      link.close();
    },
  };
}
