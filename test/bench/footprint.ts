// What the Worker takes: CPU, bundle, start-up and memory.
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { deployedBundle } from "../support/deployed-bundle.ts";
import { edgestashConfig, startWorker } from "./contenders.ts";
import { inspect } from "./inspector.ts";
import { cpuMs, fetchAll } from "./load.ts";
import { median, printTable, whole } from "./report.ts";
import { SIZES } from "./samples.ts";

const range = (from, count) => Array.from({ length: count }, (_, n) => from + n);

/** One request at a time, so that none shares a check. */
export async function cpu(stack) {
  const start = async (options) => stack(await startWorker(options));
  const worker = await start({ config: edgestashConfig() });
  const forgetful = await start({
    config: edgestashConfig({}, { memory: { maxEntries: 0 } }),
    redis: worker.redisUrl,
  });
  const plain = await start({ config: edgestashConfig({}, { compress: false }) });
  async function each(one, paths) {
    await fetchAll(one.client, paths.slice(0, 1000), { width: 1 });
    await one.settled();
    const before = cpuMs(one.pid);
    await fetchAll(one.client, paths.slice(1000), { width: 1 });
    await one.settled();
    return ((cpuMs(one.pid) - before) / (paths.length - 1000)).toFixed(2);
  }
  const rows = [];
  for (const size of Object.keys(SIZES)) {
    const paths = range(0, 2000).map((id) => `/public/${size}/${id}`);
    rows.push({
      body: size,
      "miss, with its store": await each(worker, paths),
      "the same, not compressed": await each(plain, paths),
      "hit from Redis": await each(forgetful, paths),
      "hit from memory": await each(worker, Array(3000).fill(paths[0])),
    });
  }
  printTable("CPU of the workerd process for one request, in ms", rows);
}

export async function startup(stack, { rounds }) {
  const folder = mkdtempSync(join(tmpdir(), "edgestash-bundle-"));
  stack({ close: () => rmSync(folder, { recursive: true }) });
  const deployed = deployedBundle(folder);
  const bundle = readFileSync(deployed);

  // Many isolates in one process, so that the process's own start and the clock's 10 ms steps do not show.
  const isolates = 40;
  const totals = { edgestash: [], floor: [] };
  for (let round = 0; round < rounds; round++) {
    for (const [name, entry] of [
      ["edgestash", deployed],
      ["floor", "test/bench/rivals/floor.ts"],
    ]) {
      const worker = await startWorker({ config: edgestashConfig(), entry, isolates });
      try {
        for (const client of worker.clients) await client.get("/_cache/health");
        totals[name].push(cpuMs(worker.pid));
      } finally {
        await worker.close();
      }
    }
  }
  printTable("Bundle and start-up", [
    {
      "bundle, KB": whole(bundle.length / 1024),
      "gzipped, KB": whole(gzipSync(bundle).length / 1024),
      "CPU to load and read the config, above the floor, ms": (
        (median(totals.edgestash) - median(totals.floor)) /
        isolates
      ).toFixed(0),
    },
  ]);
}

/** The isolate's live heap and buffers in MB, after each number of requests that `send` makes. */
async function heapAfter(stack, config, counts, send) {
  const worker = stack(await startWorker({ config: { ...config, redisTimeout: "10s" }, inspector: true }));
  const session = stack(await inspect(worker.inspectorUrl));
  const sizes = [];
  let sent = 0;
  for (const count of counts) {
    const queue = range(sent, count - sent).values();
    const work = async () => {
      for (const id of queue) {
        const { cacheStatus } = await send(worker, id);
        if (!cacheStatus.includes("stored")) throw new Error(`Request ${id} got ${cacheStatus}.`);
      }
    };
    await Promise.all(Array.from({ length: 8 }, work));
    await worker.settled();
    sent = count;
    // Taking a snapshot collects the garbage first.
    await session.call("HeapProfiler.takeHeapSnapshot");
    const { usedSize, backingStorageSize } = await session.call("Runtime.getHeapUsage");
    sizes.push([whole(count), whole((usedSize + backingStorageSize) / 2 ** 20)]);
  }
  return Object.fromEntries(sizes);
}

export async function memory(stack) {
  const counts = [1, 10_000, 100_000];
  const byUser = {
    identity: { header: "authorization" },
    routes: [{ path: "/*", namespace: "user", ttl: "1h" }],
  };
  const [urls, users] = await Promise.all([
    heapAfter(stack, edgestashConfig(), counts, ({ client }, id) => client.get(`/public/2KB/${id}`)),
    heapAfter(stack, byUser, counts, ({ client, jwt }, id) =>
      client.get("/user/2KB/0", { authorization: jwt({ sub: `u${id}` }) }),
    ),
  ]);
  const rows = Object.keys(urls).map((count) => ({
    entries: count,
    "one for each URL": urls[count],
    "one for each user": users[count],
  }));
  printTable("The isolate's live heap and buffers with 2 KB entries, in MB", rows);
}
