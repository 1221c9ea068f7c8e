// What Upstash would bill, from the commands and bytes counted at the gateway.
import { gzipSync } from "node:zlib";
import { edgestashConfig, startWorker } from "./contenders.ts";
import { fetchAll } from "./load.ts";
import { printTable, whole } from "./report.ts";
import { SIZES, sampleJson } from "./samples.ts";

const REQUESTS = 4000;
const DOLLARS_PER_MILLION_COMMANDS = 2;

export async function cost(stack) {
  const workers = {
    usual: stack(await startWorker({ entry: "test/bench/rivals/usual.ts" })),
    default: stack(await startWorker({ config: edgestashConfig() })),
    lease: stack(await startWorker({ config: edgestashConfig({ lease: "1s" }) })),
  };
  const rows = [];
  let unique = 0;
  for (const [name, worker] of Object.entries(workers)) {
    for (const width of [1, 32]) {
      const row = { cache: name, "at a time": width };
      for (const size of Object.keys(SIZES)) {
        // One request in twenty is for a new URL, and the others for one of ten hot ones.
        const paths = Array.from(
          { length: REQUESTS },
          (_, n) => `/public/${size}/${n % 20 ? n % 10 : `new-${unique++}`}`,
        );
        await fetchAll(worker.client, paths.slice(1, 20), { width: 1 });
        await worker.settled();
        worker.gateway.recording = true;
        await fetchAll(worker.client, paths, { width });
        await worker.settled();
        const sum = (measure) =>
          worker.gateway.trips.reduce((total, trip) => total + measure(trip), 0) / REQUESTS;
        row.commands ??= sum((trip) => trip.commands.length).toFixed(2);
        row.dollars ??= (row.commands * DOLLARS_PER_MILLION_COMMANDS).toFixed(2);
        row[`GB at ${size}`] = (sum((trip) => trip.requestBytes + trip.replyBytes) / 1000).toFixed(2);
        worker.gateway.recording = false;
        worker.gateway.reset();
      }
      rows.push(row);
    }
  }
  printTable("At a 95% hit ratio: commands for each request, then dollars and traffic for a million", rows);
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
