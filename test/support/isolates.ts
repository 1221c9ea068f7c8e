import { AsyncLocalStorage } from "node:async_hooks";
import { subscribe } from "node:diagnostics_channel";
import { startWorkerd } from "../../src/local/workerd/start.ts";
import { createClient } from "./client.ts";

// Miniflare does not expose its child process, but Node announces each one in its creator's async context.
const spawned = new AsyncLocalStorage();
subscribe("child_process", ({ process: child }) => spawned.getStore()?.push(child));

/** Starts one workerd with an isolate for each of `workers`. They share its `logs`, its `pid` and its fate. */
export async function startIsolates(workers, { purgeSecret, record, miniflareOptions, extraWorkers = [] }) {
  const logs = [];
  const onLog = record ? (line) => logs.push(line) : () => {};
  let running = null;

  async function start(specs) {
    const children = [];
    const workerd = await spawned.run(
      children,
      startWorkerd,
      [...specs, ...extraWorkers],
      onLog,
      miniflareOptions,
    );
    running = { ...workerd, pid: children.find((child) => /workerd/.test(child.spawnfile))?.pid };
  }

  /** Miniflare ends workerd with SIGKILL. Going through it keeps it from starting a replacement. */
  async function kill() {
    const victim = running;
    running = null;
    await victim?.close();
    for (const isolate of isolates) isolate.disconnect();
  }

  /** Comes back at the same URLs, with empty memory. */
  async function restart() {
    await kill();
    await start(workers.map((worker, index) => ({ ...worker, port: Number(new URL(urls[index]).port) })));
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
  return { isolates, close: kill };
}
