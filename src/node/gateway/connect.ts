import { Cluster, Redis, type RedisOptions } from "ioredis";

/**
 * A command is sent once or not at all. One that was queued or resent could run after its client had
 * given up, and so after commands that the client sent later.
 */
const FAIL_AT_ONCE = {
  enableOfflineQueue: false,
  autoResendUnfulfilledCommands: false,
  maxRetriesPerRequest: 0,
  connectTimeout: 5000,
  // Replaces a connection that has gone silent with commands outstanding.
  socketTimeout: 10_000,
} satisfies RedisOptions;

const reconnectDelayMs = (attempt: number) => Math.min(attempt * 50, 500);

/** ioredis leaves the `socketTimeout` of a closed connection running, and it would then destroy the next one. */
function endTimeoutOnClose(node: Redis): void {
  const timed = node as unknown as { socketTimeoutTimer: ReturnType<typeof setTimeout> | undefined };
  node.on("close", () => {
    clearTimeout(timed.socketTimeoutTimer);
    timed.socketTimeoutTimer = undefined;
  });
}

/** Connects to one server, or to the whole cluster if that server is part of one. Reconnects for ever after. */
export async function connect(redisUrl: string): Promise<Redis | Cluster> {
  if (!/^rediss?:\/\//.test(redisUrl) || !URL.canParse(redisUrl)) {
    throw new Error("The Redis URL must look like redis://host:6379 or rediss://user:password@host:6379.");
  }
  const address = new URL(redisUrl).host;
  const server = new Redis(redisUrl, { ...FAIL_AT_ONCE, lazyConnect: true, retryStrategy: reconnectDelayMs });
  endTimeoutOnClose(server);
  await open(server, address);
  if (!(await isClusterNode(server))) return server;

  const { host, port, username, password, tls } = server.options;
  server.disconnect();
  const cluster = new Cluster([{ host, port }], {
    lazyConnect: true,
    // Nodes connect on first use, and commands have to wait for that one attempt. With the whole cluster
    // away nothing is queued even so: `execute` sends only to a client that is ready.
    enableOfflineQueue: true,
    retryDelayOnFailover: 0,
    retryDelayOnClusterDown: 0,
    clusterRetryStrategy: reconnectDelayMs,
    redisOptions: { ...FAIL_AT_ONCE, enableOfflineQueue: true, username, password, tls } as RedisOptions,
  });
  cluster.on("+node", endTimeoutOnClose);
  await open(cluster, address);
  return cluster;
}

async function open(client: Redis | Cluster, address: string): Promise<void> {
  // The event names the cause (a refused password, say), where the rejection only says "closed".
  // Later errors need no handling here: each command that they affect fails, and is answered with a 503.
  let failure: Error | undefined;
  const note = (error: Error) => {
    failure ??= error;
  };
  client.on("error", note);
  await client.connect().catch(note);
  if (!failure) return;
  client.disconnect();
  const reason = failure.message || (failure as NodeJS.ErrnoException).code;
  throw new Error(`Cannot use Redis at ${address}: ${reason}`);
}

async function isClusterNode(server: Redis): Promise<boolean> {
  // An account that may not run INFO could not discover a cluster either.
  const info = await server.info("cluster").catch(() => "");
  return info.includes("cluster_enabled:1");
}
