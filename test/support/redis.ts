import { Redis } from "ioredis";
import { startRedisServer } from "../../src/node/dev/redis/server.ts";
import { findRedisServer, startRedis } from "../../src/node/dev/redis/start.ts";

/** For `test.skipIf(!hasRedisServer)`: the embedded Redis has no restarts, eviction, replicas or cluster. */
export const hasRedisServer = findRedisServer() !== undefined;

/** An empty Redis that nobody else uses until `close()`: this vitest worker's if it is free, or else a new one. */
export async function emptyRedis() {
  const url = process.env.EDGESTASH_TEST_REDIS?.split(" ")[process.env.VITEST_POOL_ID - 1];
  return (url && (await borrow(url))) || startRedis();
}

/** Commands whose effect outlasts FLUSHALL, as INFO lists them once they have been called. */
const LASTING = /^cmdstat_(config(\|set)?|acl.*|function.*|client\|pause|debug|replicaof|slaveof):/m;

/**
 * Being a server's only client is the lock. So a server that an earlier test still talks to is not lent,
 * and nor is one that a test has reconfigured or stopped.
 */
async function borrow(url) {
  const client = new Redis(url, { retryStrategy: null, enableReadyCheck: false, disableClientInfo: true });
  client.on("error", () => {});
  const info = await client.info("all").catch(() => "");
  if (!/^connected_clients:1\s/m.test(info) || LASTING.test(info)) return client.disconnect();
  await Promise.all([client.flushall(), client.script("FLUSH"), client.config("RESETSTAT")]);
  return { url, close: () => client.quit().catch(() => {}) };
}

/**
 * A `redis-server` for one test to abuse; pass its `url` as a scenario's `redis`.
 * `settings` are redis.conf directives, such as `{ maxmemory: "2mb" }`. It comes back empty, on the same port.
 */
export async function startDedicatedRedis(settings = {}) {
  let server = await startRedisServer({ settings });
  const { url, port } = server;
  const stop = () => server.close();
  async function restart() {
    await stop();
    server = await startRedisServer({ settings, port });
  }
  return {
    url,
    port,
    stop,
    restart,
    close: stop,
    get pid() {
      return server.pid;
    },
  };
}
