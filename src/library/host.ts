// What the surrounding platform gives a request: its bindings, and a way to outlive the response.
import type { Context } from "hono";
import type { Env } from "../config/bindings.ts";
import type { Log } from "../util/log.ts";
import type { Defer } from "../util/time.ts";

export interface HostOptions {
  /** The bindings. Default: Hono's `c.env` on Workers, and `process.env` elsewhere. */
  env?: object;
}

export function bindings(given: object | undefined): Env {
  if (given && ("UPSTASH_REDIS_REST_URL" in given || "ORIGIN_URL" in given)) return given as Env;
  return globalThis.process?.env ?? given ?? {};
}

/** Builds something from bindings once, even where the host makes a new `env` object for each request. */
export function oncePerEnv<T>(names: readonly string[], build: (env: Env) => T): (env: Env) => T {
  let last: { env: Env; values: string; built: T } | undefined;
  return (env) => {
    if (last?.env === env) return last.built;
    const values = JSON.stringify(names.map((name) => env[name]));
    last = { env, values, built: last?.values === values ? last.built : build(env) };
    return last.built;
  };
}

export interface Background {
  waitUntil(work: Promise<unknown>): void;
}

/** Nothing that runs in the background may fail unseen. */
export const deferTo =
  (background: () => Background | undefined, log: Log): Defer =>
  (work) => {
    const watched = work.catch((error) => log.fault("background", error));
    background()?.waitUntil(watched);
  };

/** Hono throws where the platform has no execution context. There, work goes on by itself. */
export function backgroundOf(c: Context): Background | undefined {
  try {
    return c.executionCtx;
  } catch {
    return undefined;
  }
}
