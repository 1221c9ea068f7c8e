import { randomBytes } from "node:crypto";
import { Cluster, Redis } from "ioredis";
import { signJwt } from "../../src/node/jwt.ts";
import { bundleOf, project } from "./bundles.ts";
import { startTestGateway } from "./gateway.ts";
import { startIsolates } from "./isolates.ts";
import { startOrigin } from "./origin.ts";
import { emptyRedis } from "./redis.ts";

/**
 * Starts the Worker in a workerd of its own, with a scripted origin and an empty Redis behind the gateway.
 * `t.close()` stops it all, and rejects if `origin` or `t.gateway.intercept` threw meanwhile.
 *
 * - `config`: the CACHE binding, an object or a string.
 * - `origin(req, res)`: see origin.ts. Default: "response 1", "response 2", …
 * - `isolates`: how many; `t.a`, `t.b` and `t.c` are the first three. Default: 2.
 * - `separateProcesses`: a workerd for each isolate, so that `kill()` and `restart()` affect it alone.
 * - `bindings`: added or replaced, and removed by `undefined`. May be a function of `{ originUrl }`.
 * - `entry`: the Worker's source file. Default: `main` in wrangler.toml.
 * - `redis`: the URL of a server or cluster to use as it is. It is neither emptied nor stopped.
 * - `record`: `false` keeps no trips or origin calls, and only the last log lines, for long runs.
 * - `workerOptions`: further Miniflare options for each isolate, or a function of `{ originUrl }`.
 * - `miniflareOptions`: further options for each Miniflare instance, such as `inspectorPort`.
 * - `services`: `{ name: source }`, further Workers that `workerOptions.serviceBindings` can name.
 *
 * `workerOptions` and `miniflareOptions` bring in Miniflare, as `t.a.miniflare`, which more than doubles the time to start.
 */
export async function startScenario(options = {}) {
  const cleanups = [];
  const errors = [];
  async function close() {
    while (cleanups.length > 0) await cleanups.pop()();
    if (errors.length > 0) throw errors.splice(0)[0];
  }
  try {
    const onError = (error) => errors.push(error);
    return { ...(await assemble(options, (cleanup) => cleanups.push(cleanup), onError)), close };
  } catch (error) {
    await close();
    throw error;
  }
}

async function assemble(options, defer, onError) {
  const { record = true, isolates: count = 2 } = options;
  const origin = await startOrigin(options.origin ?? ((req) => `response ${req.n}`), { record, onError });
  defer(origin.stop);

  const server = options.redis ? { url: options.redis, close() {} } : await emptyRedis();
  defer(server.close);
  const gateway = await startTestGateway(server.url, randomBytes(16).toString("hex"), { record, onError });
  defer(gateway.close);
  const redis = gateway.isCluster ? new Cluster([server.url]) : new Redis(server.url, { lazyConnect: true });
  // Tests stop Redis on purpose. A command that this affects still rejects.
  redis.on("error", () => {});
  defer(() => redis.disconnect());

  const given = (option) => (typeof option === "function" ? option({ originUrl: origin.url }) : option);
  const defaults = {
    CACHE: options.config,
    ORIGIN_URL: origin.url,
    UPSTASH_REDIS_REST_URL: gateway.url,
    UPSTASH_REDIS_REST_TOKEN: gateway.token,
    PURGE_SECRET: `whsec_${randomBytes(32).toString("base64")}`,
    JWT_SECRET: randomBytes(32).toString("hex"),
  };
  // JSON drops what is undefined, at any depth.
  const bindings = JSON.parse(JSON.stringify({ ...defaults, ...given(options.bindings) }));
  const purgeSecret = (bindings.PURGE_SECRET || defaults.PURGE_SECRET).trim().split(/\s+/)[0];
  const jwtSecret = bindings.JWT_SECRET || defaults.JWT_SECRET;

  const { compatibilityDate, compatibilityFlags } = project;
  const runtime = { compatibilityDate, compatibilityFlags, bindings };
  const worker = { ...runtime, script: await bundleOf(options.entry), options: given(options.workerOptions) };
  const workers = Array.from({ length: count }, (_, index) => ({ ...worker, name: `isolate-${index}` }));
  const extraWorkers = Object.entries(options.services ?? {}).map(([name, script]) => ({
    ...runtime,
    name,
    script,
  }));

  const isolates = [];
  const processes = [];
  for (const group of options.separateProcesses ? workers.map((one) => [one]) : [workers]) {
    const { miniflareOptions } = options;
    const workerd = await startIsolates(group, { purgeSecret, record, miniflareOptions, extraWorkers });
    defer(workerd.close);
    isolates.push(...workerd.isolates);
    processes.push(workerd);
  }

  /** An HS256 token. `expiresIn` is in seconds, and `exp: undefined` among the claims leaves `exp` out. */
  function jwt(claims, { secret = jwtSecret, expiresIn = 3600 } = {}) {
    return signJwt({ exp: Math.floor(Date.now() / 1000) + expiresIn, ...claims }, secret);
  }

  /** Resolves once the work that requests have left behind is done, or waits for something that the test holds back. */
  const settled = () =>
    gateway.settled(async () => (await Promise.all(processes.map((one) => one.isIdle()))).every(Boolean));

  /**
   * Lets `ms` pass at once, after settling: the isolates' clocks jump ahead, and keys in Redis lose that much of their
   * lives. The test, its origin and `jwt` keep the real time. So do timers, unless `entry` is fixtures/clocked-worker.ts.
   */
  async function advance(ms) {
    if (gateway.isCluster) throw new Error("Time cannot be advanced on a cluster.");
    await settled();
    await Promise.all(processes.map((one) => one.advance(ms)));
    for (const key of await redis.keys("*")) {
      const lifeMs = await redis.pttl(key);
      if (lifeMs >= 0) await redis.pexpire(key, lifeMs - ms);
    }
  }

  const [a, b, c] = isolates;
  return {
    a,
    b,
    c,
    isolates,
    origin,
    gateway,
    redis,
    redisUrl: server.url,
    bindings,
    jwt,
    settled,
    advance,
  };
}
