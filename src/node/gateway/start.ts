import { createServer } from "node:http";
import { listen, type Service } from "../listen.ts";
import { openGateway, send } from "./exchange.ts";
import type { Command } from "./protocol.ts";

export interface GatewayOptions {
  /** `redis://` or `rediss://`, with credentials if needed. For a cluster, any one of its nodes. */
  redisUrl: string;
  /** What clients must send as their bearer token: the Worker's UPSTASH_REDIS_REST_TOKEN. */
  token: string;
  /** Default: 127.0.0.1. */
  host?: string;
  /** Default: a free one. */
  port?: number;
  /** Called after each reply. Commands hold keys and cached bodies: do not log them. */
  onRequest?: (trip: Trip) => void;
}

/** One HTTP round trip. A request that was refused has no commands. */
export interface Trip {
  commands: Command[];
  status: number;
  requestBytes: number;
  replyBytes: number;
}

/**
 * Serves Upstash's REST protocol in front of a Redis server or a Redis Cluster.
 * Rejects when Redis cannot be reached now; later outages answer 503 until it is back.
 *
 * @example
 * const gateway = await startGateway({ redisUrl: "redis://127.0.0.1:6379", token, port: 8079 });
 */
export async function startGateway(options: GatewayOptions): Promise<Service> {
  const gateway = await openGateway(options.redisUrl, options.token);
  const server = createServer(async (req, res) => {
    const { commands, requestBytes, run } = await gateway.read(req);
    const reply = await run();
    send(res, reply);
    options.onRequest?.({ commands, status: reply.status, requestBytes, replyBytes: reply.body.length });
  });
  const service = await listen(server, options.port, options.host).catch((error) => {
    gateway.close();
    throw error;
  });
  return { url: service.url, close: () => service.close().then(gateway.close) };
}
