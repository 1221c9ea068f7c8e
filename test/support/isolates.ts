import { AsyncLocalStorage } from "node:async_hooks";
import { subscribe } from "node:diagnostics_channel";
import { startWorkerd } from "../../src/node/dev/workerd/start.ts";
import { project } from "./bundles.ts";
import { createClient } from "./client.ts";
import { canProbe } from "./probe.ts";
import { startPlainWorkerd } from "./workerd.ts";

// Miniflare does not expose its child process, but Node announces each one in its creator's async context.
const spawned = new AsyncLocalStorage();
subscribe("child_process", ({ process: child }) => spawned.getStore()?.push(child));

/** workerd runs all its Workers on one thread, so an answer from this one shows that the others have had their turn. */
const ECHO = {
  name: "echo",
  script: "export default { fetch: () => new Response() }",
  compatibilityDate: project.compatibilityDate,
  compatibilityFlags: [],
  bindings: {},
};

async function startMiniflare(workers, onLog, options) {
  const children = [];
  const workerd = await spawned.run(children, startWorkerd, [...workers, ECHO], onLog, options);
  return { ...workerd, pid: children.find((child) => /workerd/.test(child.spawnfile))?.pid };
}

/** The lines that are kept without `record`. */
const LAST_LOGS = 50;

/** Starts one workerd with an isolate for each of `workers`. They share its `logs`, its `pid` and its fate. */
export async function startIsolates(workers, { purgeSecret, record, miniflareOptions, extraWorkers = [] }) {
  const logs = [];
  function onLog(line) {
    if (logs.push(line) > LAST_LOGS && !record) logs.shift();
  }
  let running = null;
  let aheadMs = 0;
  const plain = !miniflareOptions && !workers.some(({ options }) => options);
  // Long runs and benchmarks keep no record, and get the Worker with nothing around it.
  const probed = plain && record && extraWorkers.length === 0 && canProbe(workers[0].script);

  async function start(specs) {
    const all = [...specs, ...extraWorkers];
    const workerd = await (plain
      ? startPlainWorkerd(
          all.map((worker) => ({ ...worker, probed })),
          onLog,
        )
      : startMiniflare(all, onLog, miniflareOptions));
    running = { ...workerd, echo: createClient(workerd.urls.at(-1)) };
  }

  /** Resolves, once workerd has got round to the work that was ready, to whether it is known to have none left. */
  async function isIdle() {
    if (!running) return true;
    const isAsked = () => isolates.some((isolate) => isolate.isWaiting());
    const wasAsked = isAsked();
    const answer = await running.echo.get("/").catch(() => {});
    return answer?.status === 204 && !wasAsked && !isAsked();
  }

  async function advance(ms) {
    if (!probed) throw new Error("This scenario's isolates have no probe, so their clock cannot be moved.");
    aheadMs += ms;
    await running?.echo.get(`/?advance=${ms}`);
  }

  /** Ends workerd with SIGKILL. A signal sent behind Miniflare's back would have it start a replacement. */
  async function kill() {
    const victim = running;
    running = null;
    await victim?.close();
    victim?.echo.disconnect();
    for (const isolate of isolates) isolate.disconnect();
  }

  /** Comes back at the same URLs, with empty memory. */
  async function restart() {
    await kill();
    await start(workers.map((worker, index) => ({ ...worker, port: Number(new URL(urls[index]).port) })));
    if (aheadMs) await running.echo.get(`/?advance=${aheadMs}`);
  }

  await start(workers);
  const { urls } = running;
  const isolates = workers.map(({ name }, index) => ({
    ...createClient(urls[index], purgeSecret),
    name,
    logs,
    kill,
    restart,
    get pid() {
      return running?.pid;
    },
    get miniflare() {
      return running?.miniflare;
    },
  }));
  return { isolates, isIdle, advance, close: kill };
}
