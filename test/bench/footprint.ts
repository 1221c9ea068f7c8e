// What the Worker takes: CPU, bundle, start-up and memory.
import { execFileSync } from "node:child_process";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { root } from "../support/bundles.ts";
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
  const env = { ...process.env, WRANGLER_SEND_METRICS: "false", CLOUDFLARE_CF_FETCH_ENABLED: "false" };
  execFileSync("wrangler", ["deploy", "--dry-run", "--outdir", folder], { cwd: root, env, stdio: "ignore" });
  const bundle = readFileSync(join(folder, "worker.js"));

  // Many isolates in one process, so that the process's own start and the clock's 10 ms steps do not show.
  const isolates = 40;
  const totals = { edgestash: [], floor: [] };
  for (let round = 0; round < rounds; round++) {
    for (const [name, entry] of [
      ["edgestash", join(folder, "worker.js")],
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

export async function memory(stack) {
  const worker = stack(await startWorker({ config: edgestashConfig(), inspector: true }));
  const session = stack(await inspect(worker.inspectorUrl));
  const row = {};
  let seen = 0;
  for (const keys of [1, 10_000, 30_000, 100_000]) {
    await fetchAll(
      worker.client,
      range(seen, keys - seen).map((id) => `/public/2KB/${id}`),
      { width: 8 },
    );
    await worker.settled();
    seen = keys;
    // Taking a snapshot collects the garbage first.
    await session.call("HeapProfiler.takeHeapSnapshot");
    const { usedSize, backingStorageSize } = await session.call("Runtime.getHeapUsage");
    row[`${whole(keys)} URLs`] = whole((usedSize + backingStorageSize) / 2 ** 20);
  }
  printTable("The isolate's live heap and buffers after so many distinct 2 KB entries, in MB", [row]);
}
