// What Upstash would bill, from the commands and bytes counted at the gateway.
import { gzipSync } from "node:zlib";
import { edgestashConfig, startWorker } from "./contenders.ts";
import { fetchAll } from "./load.ts";
import { printTable, whole } from "./report.ts";
import { sampleJson } from "./samples.ts";

const REQUESTS = 4000;
const DOLLARS_PER_MILLION_COMMANDS = 2;

const BY_USER = {
  identity: { header: "authorization" },
  routes: [{ path: "/:route/:size/:id", namespace: "user", groups: "items", ttl: "1h" }],
};

let unique = 0;

/** Commands for each request, and gigabytes for a million, where `misses` of every 20 are for a new URL. */
async function meter(worker, { route, size, width, misses }) {
  const paths = Array.from(
    { length: REQUESTS },
    (_, n) => `/${route}/${size}/${n % 20 < misses ? `new-${unique++}` : n % 10}`,
  );
  const headers = worker.headersFor(route);
  await fetchAll(worker.client, paths.slice(misses, 20), { width: 1, headers });
  await worker.settled();
  worker.gateway.recording = true;
  await fetchAll(worker.client, paths, { width, headers });
  await worker.settled();
  worker.gateway.recording = false;
  const trips = worker.gateway.trips.splice(0);
  const each = (measure) => trips.reduce((total, trip) => total + measure(trip), 0) / REQUESTS;
  return {
    commands: each((trip) => trip.commands.length),
    gigabytes: each((trip) => trip.requestBytes + trip.replyBytes) / 1000,
  };
}

export async function cost(stack) {
  const contenders = [
    ["usual", "public", { entry: "test/bench/rivals/usual.ts" }],
    ['"user"', "jwt", { config: BY_USER }],
    ['"public"', "public", { config: edgestashConfig() }],
    ["the same, leased", "public", { config: edgestashConfig({ lease: "1s" }) }],
  ];
  const priced = ({ commands }) =>
    `${commands.toFixed(2)} ($${(commands * DOLLARS_PER_MILLION_COMMANDS).toFixed(2)})`;
  const rows = [];
  for (const [cache, route, options] of contenders) {
    const worker = stack(await startWorker(options));
    for (const width of [1, 32]) {
      const run = (size, misses) => meter(worker, { route, size, width, misses });
      const [busy, small, large] = [await run("2KB", 6), await run("2KB", 1), await run("100KB", 1)];
      rows.push({
        cache,
        "at a time": width,
        "70% hits": priced(busy),
        "95% hits": priced(small),
        "GB at 2KB": small.gigabytes.toFixed(2),
        "GB at 100KB": large.gigabytes.toFixed(2),
      });
    }
  }
  printTable("Commands for each request (dollars for a million), and a million's traffic at 95% hits", rows);
}

/** What gzip saves, and what it costs in workerd. */
export async function compression(stack) {
  const { client } = stack(await startWorker({ entry: "test/bench/rivals/gzip.ts" }));
  const rows = [];
  for (const kilobytes of [0.5, 1, 2, 4, 16, 100]) {
    const body = sampleJson(kilobytes * 1024);
    const { pack, unpack } = (await client.send("POST", "/", { body })).json;
    const saved = ((body.length - gzipSync(body).length) * 4) / 3;
    rows.push({
      "JSON, KB": kilobytes,
      "bytes saved": whole(saved),
      "gzip, µs": whole(pack),
      "gunzip, µs": whole(unpack),
    });
  }
  printTable("Compression of a stored body", rows);
}
