// Hits per second beside the floor, the usual way and Varnish, in interleaved rounds.
import { releasedWorker } from "../support/released.ts";
import { edgestashConfig, startVarnish, startWorker } from "./contenders.ts";
import { fetchAll, wrk } from "./load.ts";
import { median, printTable, whole } from "./report.ts";
import { SIZES, seeded, zipf } from "./samples.ts";

const RELEASE = "a093310";
const URLS = 10_000;
const PUBLIC_ONLY = ["lease", "Varnish"];

async function startAll(stack) {
  const rival = (name) => startWorker({ entry: `test/bench/rivals/${name}.ts` });
  const all = {
    floor: stack(await rival("floor")),
    usual: stack(await rival("usual")),
    default: stack(await startWorker({ config: edgestashConfig() })),
    lease: stack(await startWorker({ config: edgestashConfig({ lease: "1s" }) })),
  };
  const varnish = await startVarnish(all.floor.origin.url);
  return varnish ? { ...all, Varnish: stack(varnish) } : all;
}

async function measure(contenders, route, paths, { rounds, seconds }) {
  const samples = contenders.map(() => []);
  for (let round = 0; round < rounds; round++) {
    for (const [index, [name, one]] of contenders.entries()) {
      const before = one.originCalls?.();
      samples[index].push(await wrk(one.client.url, paths, { seconds, headers: one.headersFor(route) }));
      if (name !== "floor" && one.originCalls?.() !== before)
        throw new Error(`Not every request hit in ${name}.`);
    }
  }
  const middle = (runs, key) => median(runs.map((run) => run[key]));
  return Object.fromEntries(
    samples.map((runs, index) => [
      contenders[index][0],
      { rate: middle(runs, "rate"), p99: middle(runs, "p99") },
    ]),
  );
}

function row(cell, names, results) {
  const shown = (one) => (one ? `${whole(one.rate)} (${one.p99.toFixed(1)})` : "");
  return {
    ...cell,
    ...Object.fromEntries(names.map((name) => [name, shown(results[name])])),
    "default / usual": (results.default.rate / results.usual.rate).toFixed(1),
    "lease / floor": results.lease ? (results.lease.rate / results.floor.rate).toFixed(2) : "",
  };
}

/** One hot URL, beside the last release. */
export async function release(stack, options) {
  const rows = [];
  for (const [route, fields] of [
    ["public", {}],
    ["public", { lease: "1s" }],
    ["jwt", {}],
  ]) {
    const config = edgestashConfig(fields);
    const contenders = [
      [RELEASE, stack(await startWorker({ config, entry: releasedWorker(RELEASE) }))],
      ["now", stack(await startWorker({ config }))],
    ];
    for (const size of Object.keys(SIZES)) {
      const paths = [`/${route}/${size}/0`];
      for (const [, one] of contenders)
        await wrk(one.client.url, paths, { ...options, headers: one.headersFor(route) });
      const { now, [RELEASE]: before } = await measure(contenders, route, paths, options);
      const rates = {
        [RELEASE]: whole(before.rate),
        now: whole(now.rate),
        ratio: (now.rate / before.rate).toFixed(2),
      };
      rows.push({ route: fields.lease ? "leased" : route, body: size, ...rates });
    }
  }
  printTable("Hits per second on one hot URL, beside the last release", rows);
}

async function compare(urls, stack, options) {
  const all = await startAll(stack);
  const draw = zipf(urls, seeded(1));
  const trace = Array.from({ length: urls > 1 ? 100_000 : 1 }, draw);
  const rows = [];
  for (const route of ["public", "jwt"]) {
    const contenders = Object.entries(all).filter(
      ([name]) => route === "public" || !PUBLIC_ONLY.includes(name),
    );
    for (const size of Object.keys(SIZES)) {
      const pathOf = (id) => `/${route}/${size}/${id}`;
      const paths = trace.map(pathOf);
      for (const [, one] of contenders) {
        const headers = one.headersFor(route);
        if (one.gateway) one.gateway.delayMs = 0;
        await fetchAll(
          one.client,
          Array.from({ length: urls }, (_, id) => pathOf(id)),
          { width: 8, headers },
        );
        await one.settled?.();
        await wrk(one.client.url, paths, { seconds: options.seconds, headers });
      }
      for (const delayMs of [0, 5]) {
        for (const [, { gateway }] of contenders) if (gateway) gateway.delayMs = delayMs;
        const results = await measure(contenders, route, paths, options);
        rows.push(row({ route, body: size, Redis: `${delayMs} ms` }, Object.keys(all), results));
      }
    }
  }
  printTable(`Hits per second (p99 in ms), ${urls > 1 ? `${whole(urls)} Zipf URLs` : "one hot URL"}`, rows);
}

export const hot = (stack, options) => compare(1, stack, options);
export const spread = (stack, options) => compare(URLS, stack, options);
