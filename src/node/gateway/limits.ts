import { Command as RedisCommand } from "ioredis";
import type { Command, Value } from "./protocol.ts";

/** Upstash's limit on one command, and on its reply. */
const MAX_COMMAND_BYTES = 10 * 1024 * 1024;
const MAX_KEY_BYTES = 32 * 1024;

/** Upstash sets no limit on a whole pipeline, but this process has to hold it in memory. */
export const MAX_BODY_BYTES = 128 * 1024 * 1024;

const UNAVAILABLE = new Set(
  [
    // All clients share one connection: these would stall it,
    "BLMOVE BLMPOP BLPOP BRPOP BRPOPLPUSH BZMPOP BZPOPMAX BZPOPMIN WAIT WAITAOF",
    // change its state,
    "ASKING AUTH CLIENT DISCARD EXEC HELLO MULTI READONLY READWRITE RESET SELECT UNWATCH WATCH",
    "MONITOR PSUBSCRIBE PSYNC PUNSUBSCRIBE REPLCONF SSUBSCRIBE SUBSCRIBE SUNSUBSCRIBE SYNC UNSUBSCRIBE",
    // or end it (Redis takes POST for a cross-protocol attack and hangs up).
    "POST QUIT",
    // The token grants access to the data, not to the server.
    "ACL BGREWRITEAOF BGSAVE CLUSTER CONFIG DEBUG FAILOVER MIGRATE MODULE REPLICAOF SAVE SHUTDOWN SLAVEOF SWAPDB",
  ].flatMap((names) => names.split(" ")),
);

export function tooLarge(bytes: number, limit = MAX_COMMAND_BYTES): string {
  return `ERR max request size exceeded. Limit: ${limit} bytes, Actual: ${bytes} bytes`;
}

/** The error text for a command or a reply above the size limit. */
export function sizeError(item: Command | Value): string | undefined {
  const bytes = sizeOf(item);
  return bytes > MAX_COMMAND_BYTES ? tooLarge(bytes) : undefined;
}

function sizeOf(item: Command | Value | string): number {
  if (typeof item === "string" || Buffer.isBuffer(item)) return Buffer.byteLength(item);
  if (!Array.isArray(item)) return 0;
  let bytes = 0;
  for (const part of item) bytes += sizeOf(part);
  return bytes;
}

/** Why this command must not reach Redis, if it must not. */
export function objectionTo(command: Command): Error | undefined {
  const [name, ...args] = command;
  if (UNAVAILABLE.has(name) || isBlockingRead(command)) {
    return new Error(`ERR Command is not available over REST: '${name}'`);
  }
  if (!args.some(isOverKeyLimit)) return undefined;
  const key = new RedisCommand(name.toLowerCase(), args).getKeys().find(isOverKeyLimit);
  if (key === undefined) return undefined;
  return new Error(`ERR max key size exceeded. Limit: ${MAX_KEY_BYTES} bytes, Actual: ${sizeOf(key)} bytes`);
}

function isOverKeyLimit(arg: string | Buffer): boolean {
  return sizeOf(arg) > MAX_KEY_BYTES;
}

function isBlockingRead(command: Command): boolean {
  return command[0].startsWith("XREAD") && command.some((arg) => String(arg).toUpperCase() === "BLOCK");
}
