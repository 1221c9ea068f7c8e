import { connect, type Engine } from "../cache/engine.ts";
import { type Env, redisAccess } from "../config/bindings.ts";
import type { StorageSettings } from "../config/schema.ts";
import { Signals } from "../observe/signals.ts";

export const REDIS_BINDINGS = ["UPSTASH_REDIS_REST_URL", "UPSTASH_REDIS_REST_TOKEN"];

/** The library logs errors, and leaves request logging to the app. */
export const librarySignals = new Signals(0);

const engines = new Map<string, Engine>();

/** One engine, and so one memory tier, for all middleware and caches with the same database and settings. */
export function sharedEngine(env: Env, options: StorageSettings): Engine {
  const { keyPrefix, memory, maxBodyBytes, compress, redisTimeout, collapseTimeout } = options;
  const settings = { keyPrefix, memory, maxBodyBytes, compress, redisTimeout, collapseTimeout };
  const access = redisAccess(env);
  const name = JSON.stringify([access, settings]);
  const engine = engines.get(name) ?? connect(access, settings, librarySignals);
  engines.set(name, engine);
  return engine;
}
