// A real replica whose link to the primary is slow, behind the routing that Upstash describes. The replica answers
// reads. Transactions, writes, and reads whose sync token it has not reached go to the primary.
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { connect, createServer } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { Redis } from "ioredis";
import { startRedisServer } from "../../src/node/dev/redis/server.ts";
import { LOOPBACK } from "../../src/node/listen.ts";
import { startDedicatedRedis } from "./redis.ts";

const PULSE = "pulse";
const TOKEN = "upstash-sync-token";

/** Relays to `port`, and holds back whatever comes from there for `lagMs`, or for as long as it is frozen. */
async function slowLink(port, lagMs) {
  let frozen = false;
  const held = [];
  const server = createServer((replica) => {
    const primary = connect(port, LOOPBACK);
    replica.pipe(primary);
    primary.on("data", (chunk) => {
      const pass = () => replica.write(chunk);
      setTimeout(() => (frozen ? held.push(pass) : pass()), lagMs);
    });
    for (const socket of [replica, primary]) {
      socket.on("error", () => {});
      socket.on("close", () => [replica, primary].map((end) => end.destroy()));
    }
  });
  await once(server.listen(0, LOOPBACK), "listening");
  function freeze(value) {
    frozen = value;
    if (!frozen) for (const pass of held.splice(0)) pass();
  }
  return { server, freeze };
}

/** Starts the replica and puts it behind the gateway of `t`. */
export async function startReplica(t, primaryPort, lagMs) {
  const link = await slowLink(primaryPort, lagMs);
  const server = await startRedisServer();
  const client = new Redis(server.url);
  await client.replicaof(LOOPBACK, link.server.address().port);

  // A number that the replica shows was written after all that the primary had confirmed before it.
  let pulse = 0;
  let seen = 0;
  let waiting = [];
  let running = true;
  const beating = (async () => {
    for (; running; await sleep(10)) {
      await t.redis.set(PULSE, ++pulse).catch(() => {});
      seen = Math.max(seen, Number(await client.get(PULSE).catch(() => 0)));
      for (const { after, resolve } of waiting) if (seen > after) resolve();
      waiting = waiting.filter(({ after }) => seen <= after);
    }
  })();

  // A token is random, so that nothing can be learnt by comparing two. It stands for a pulse that must be passed.
  const [tokens, pulses] = [new Map(), new Map([["", -1]])];
  function tokenFor(after) {
    if (!tokens.has(after)) tokens.set(after, randomUUID());
    pulses.set(tokens.get(after), after);
    return tokens.get(after);
  }

  /** An `intercept` for the gateway. `hold` is called once the commands have run, and delays the reply. */
  async function route({ commands, req, res, forward }, hold) {
    const after = pulses.get(req.headers[TOKEN] ?? "");
    if (after === undefined) throw new Error("The Worker sent a sync token that it was never given.");
    const isRead = req.url !== "/multi-exec" && commands.every(([name]) => name === "MGET");
    if (!isRead || seen <= after) {
      replica.served.primary++;
      return forward({
        hold() {
          res.setHeader(TOKEN, tokenFor(pulse));
          return hold?.();
        },
      });
    }
    replica.served.replica++;
    res.setHeader(TOKEN, tokenFor(seen - 1));
    const read = ([, ...keys]) =>
      client.mget(keys).then(
        (result) => ({ result }),
        (error) => ({ error: error.message }),
      );
    const replies = await Promise.all(commands.map(read));
    await hold?.();
    res.end(JSON.stringify(req.url === "/pipeline" ? replies : replies[0]));
  }
  t.gateway.intercept = route;

  const replica = {
    route,
    /** Round trips, by who answered. */
    served: { primary: 0, replica: 0 },
    /** Resolves once the replica has applied all that the primary has now. */
    caughtUp: () => new Promise((resolve) => waiting.push({ after: pulse, resolve })),
    /** Keeps all further writes from the replica until `thaw`. */
    stop: () => link.freeze(true),
    /** The same, once it has all that the Worker has written. */
    async freeze() {
      await t.settled();
      await replica.caughtUp();
      replica.stop();
    },
    thaw() {
      link.freeze(false);
      return replica.caughtUp();
    },
    async close() {
      running = false;
      await beating;
      client.disconnect();
      await server.close();
      link.server.close();
    },
  };
  return replica;
}

export const startPrimary = () => startDedicatedRedis({ "repl-diskless-sync-delay": 0 });
