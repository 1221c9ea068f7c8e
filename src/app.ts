import { type Context, Hono } from "hono";
import type { HonoBase } from "hono/hono-base";
import { basePath, baseRoutePath } from "hono/route";
import { explain } from "./admin/explain.ts";
import { hook } from "./admin/hooks.ts";
import { probe } from "./admin/probe.ts";
import { purge } from "./admin/purge.ts";
import { TargetError, TooManyTargets } from "./cache/purge/targets.ts";
import type { Env } from "./config/bindings.ts";
import { ConfigError } from "./config/error.ts";
import { Routes } from "./config/routes.ts";
import { parseConfig } from "./config/schema.ts";
import { withSecrets } from "./config/secrets.ts";
import type { CacheConfig } from "./config/types.ts";
import { cacheStatus } from "./http/cache-status.ts";
import { approveReadPreflight, readableAcrossOrigins } from "./http/cors.ts";
import { Problem, problem, wrongMethod } from "./http/problem.ts";
import { backgroundOf, bindings, deferTo, type HostOptions, oncePerEnv } from "./library/host.ts";
import { Signals } from "./observe/signals.ts";
import { handle } from "./proxy/handle.ts";
import { createRuntime, type RequestContext } from "./proxy/runtime.ts";
import { StoreError } from "./store/store.ts";

const BINDINGS = [
  "CACHE",
  "ORIGIN_URL",
  "UPSTASH_REDIS_REST_URL",
  "UPSTASH_REDIS_REST_TOKEN",
  "PURGE_SECRET",
  "JWT_SECRET",
  "ORIGIN_SECRET",
];

/** For errors from before there is a runtime. */
const fallback = new Signals(1);

function failure(error: unknown): Response {
  if (error instanceof Problem) return problem(error.status, error.message, error.headers);
  if (error instanceof TargetError)
    return problem(error instanceof TooManyTargets ? 413 : 400, error.message);
  if (error instanceof StoreError)
    return problem(503, `Redis did not confirm: ${error.message}`, { "retry-after": "1" });
  const misconfigured = error instanceof ConfigError;
  if (misconfigured) fallback.error("config", error.message);
  else fallback.fault("request", error);
  const detail = misconfigured ? "misconfigured" : "internal-error";
  return problem(500, misconfigured ? error.message : "The cache failed unexpectedly.", {
    "cache-status": cacheStatus({ outcome: "pass", source: "memory", fwd: "bypass", detail }),
  });
}

type Step = (context: RequestContext, c: Context) => Promise<Response>;
type Fail = (error: unknown, request: Request) => Response;

const proxyFailure: Fail = (error, request) => {
  const response = failure(error);
  return readableAcrossOrigins(approveReadPreflight(request) ?? response, request.headers);
};

/**
 * The whole proxy as a Hono app. Without `config` it reads the `CACHE` binding. Throws a `ConfigError` at once if
 * `config` is wrong.
 *
 * @example
 * export default createApp({ routes: [{ path: "/products/:id", namespace: "public", ttl: "1h" }] });
 */
export function createApp(config?: CacheConfig | string, options: HostOptions = {}): Hono {
  return addRoutes(new Hono(), config, options);
}

/** Gives an empty app the admin routes, and the proxy for every other path. */
export function addRoutes<App extends HonoBase>(
  app: App,
  config?: CacheConfig | string,
  options: HostOptions = {},
): App {
  const settings = config === undefined ? undefined : parseConfig(config);
  // Compiled here only to report a bad pattern early.
  if (settings) new Routes(settings.routes);
  const runtimeFor = oncePerEnv(BINDINGS, (env) => createRuntime(settings ?? parseConfig(env.CACHE), env));
  /** The last bindings that had no stored secret. Looking them over again would cost 2% of a hit. */
  let plain: Env | undefined;

  function envOf(c: Context): Env | Promise<Env> {
    const given = bindings(options.env ?? c.env);
    if (given === plain) return given;
    const env = withSecrets(given, BINDINGS, {
      defer: deferTo(() => backgroundOf(c), fallback),
      log: fallback,
    });
    if (env === given) plain = given;
    return env;
  }

  function contextOf(c: Context, env: Env): RequestContext {
    const runtime = runtimeFor(env);
    const mount = baseRoutePath(c) === "/" ? "" : basePath(c).replace(/\/$/, "");
    const defer = deferTo(() => backgroundOf(c), runtime.signals);
    // Hono's mount() hides the mount, so an app with bindings of its own is also known by its origin.
    const api = options.env ? mount + runtime.origin.base : mount;
    return { runtime, request: c.req.raw, env, mount, api, defer };
  }
  const run =
    (step: Step, fail: Fail = failure) =>
    async (c: Context) => {
      try {
        const env = envOf(c);
        return await step(contextOf(c, env instanceof Promise ? await env : env), c);
      } catch (error) {
        return fail(error, c.req.raw);
      }
    };
  const only = (allow: string) => () => failure(wrongMethod(allow));
  const health = async (c: Context) => {
    try {
      runtimeFor(await envOf(c));
      return c.json({ status: "ok" }, 200, { "cache-control": "no-store" });
    } catch (error) {
      fallback.error("config", error instanceof ConfigError ? error.message : "unexpected exception");
      return c.json({ status: "down" }, 503, { "cache-control": "no-store" });
    }
  };

  app.get("/_cache/health", health).all(only("GET, HEAD"));
  app.post("/_cache/purge", run(purge)).all(only("POST"));
  app.post("/_cache/explain", run(explain)).all(only("POST"));
  app.post("/_cache/probe", run(probe)).all(only("POST"));
  app.all(
    "/_cache/hooks/:name",
    run((context, c) => hook(context, c.req.param("name") ?? "")),
  );
  app.all("*", run(handle, proxyFailure));
  return app;
}
