import { once } from "node:events";
import type { Socket } from "node:net";
import { LOOPBACK, type Service } from "../../listen.ts";
import { optional } from "../../optional.ts";

/** Runs js-redis-server in this process. It is assembled from its parts, as its factory binds every interface. */
export async function startEmbeddedRedis(): Promise<Service> {
  const core = await optional("js-redis-server", () => import("js-redis-server/core"));
  const redis = new core.Resp2Server({
    server: new core.RedisServerState(),
    executor: core.createRedisCommandExecutor(),
  });
  const sockets = new Set<Socket>();
  redis.server.on("connection", (socket) => {
    // Its replies are written one by one, and Nagle's algorithm would hold back all but a pipeline's first.
    sockets.add(socket.setNoDelay().once("close", () => sockets.delete(socket)));
  });
  await once(redis.server.listen(0, LOOPBACK), "listening");
  return {
    url: `redis://${LOOPBACK}:${redis.getPort()}`,
    close() {
      for (const socket of sockets) socket.destroy();
      return redis.close();
    },
  };
}
