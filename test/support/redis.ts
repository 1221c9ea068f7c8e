import { startRedisServer } from "../../src/node/dev/redis/server.ts";
import { findRedisServer } from "../../src/node/dev/redis/start.ts";

/** For `test.skipIf(!hasRedisServer)`: the embedded Redis has no restarts, eviction, replicas or cluster. */
export const hasRedisServer = findRedisServer() !== undefined;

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
