import type { Service } from "../../listen.ts";
import { startEmbeddedRedis } from "./embedded.ts";
import { findProgram } from "./find-program.ts";
import { startRedisServer } from "./server.ts";

export interface LocalRedis extends Service {
  kind: "redis-server" | "embedded";
}

/** The `redis-server` to use, unless there is none on PATH or EDGESTASH_EMBEDDED_REDIS=1 rules it out. */
export function findRedisServer(env: NodeJS.ProcessEnv = process.env): string | undefined {
  return env.EDGESTASH_EMBEDDED_REDIS === "1" ? undefined : findProgram("redis-server", env);
}

/** Starts an empty Redis on a free loopback port. Nothing it holds outlives it. */
export async function startRedis(env: NodeJS.ProcessEnv = process.env): Promise<LocalRedis> {
  const program = findRedisServer(env);
  if (program) return { kind: "redis-server", ...(await startRedisServer({ program })) };
  return { kind: "embedded", ...(await startEmbeddedRedis()) };
}
