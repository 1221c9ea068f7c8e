// `npm run apps`: whole apps that others wrote, each driven by its own front end in Chromium, through the Worker.
//
//   --commit a093310   the Worker of that commit        --seed 1 --steps 40   the session
//   --entry file.ts    any other Worker                 --verbose             lists every request
//
// It fails on a wrong read, and on a read load over the configuration's `maxLoad`.
import { parseArgs } from "node:util";
import { launchChromium } from "../local/browser.ts";
import { isHit } from "../scenarios/fixtures.ts";
import { patient } from "../scenarios/traffic.ts";
import { createClient } from "../support/client.ts";
import { releasedWorker } from "../support/released.ts";
import { startScenario } from "../support/world.ts";
import { directus } from "./directus/app.ts";
import { startJudge } from "./judge.ts";
import { startRelay } from "./relay.ts";

/**
 * An app has a `name`, `start(defer)` that resolves to its URL, `isStatic(path)`, `play(stage, session)`, and `setups`:
 * a `{ name, config, maxLoad }` for each configuration.
 */
const APPS = [directus];
const COLUMNS = ["Reads", "Writes", "Wrong", "Hits", "Lookups", "Read load", "Whole load"];
const RUN_LIMIT_MS = 60 * 60_000;

const { values: options } = parseArgs({
  options: {
    commit: { type: "string" },
    entry: { type: "string" },
    seed: { type: "string", default: "1" },
    steps: { type: "string", default: "40" },
    verbose: { type: "boolean" },
  },
});
const entry = options.commit ? releasedWorker(options.commit) : options.entry;
const session = { seed: Number(options.seed), length: Number(options.steps) };

/** Browser → judge → Worker → relay → app. The judge's own reads skip the relay, which so counts only the Worker's. */
async function record(app, config, defer) {
  const url = await app.start(defer);
  const relay = await startRelay(url);
  defer(relay.close);
  const bindings = { ORIGIN_URL: relay.url, JWT_SECRET: undefined };
  const t = await startScenario({ config: { ...config, ...patient }, bindings, entry, record: false });
  defer(t.close);
  const direct = createClient(url);
  defer(direct.disconnect);
  const judge = await startJudge({ isolates: t.isolates, direct, isStatic: app.isStatic });
  defer(judge.close);
  const browser = await launchChromium();
  defer(() => browser.close());

  await app.play({ browser, url: judge.url, quiet: judge.quiet }, session);
  await t.settled();
  return {
    exchanges: judge.exchanges,
    calls: relay.calls.filter((call) => !app.isStatic(call.split(" ")[1])),
  };
}

function tally({ exchanges, calls }, { identity }) {
  const reads = exchanges.filter(({ method }) => method === "GET");
  const lookup = identity?.lookup;
  return {
    reads: reads.length,
    writes: exchanges.length - reads.length,
    wrong: reads.filter(({ wrong }) => wrong),
    hits: reads.filter(isHit).length,
    lookups:
      calls.filter((call) => call === `GET ${lookup}`).length -
      reads.filter(({ path }) => path === lookup).length,
    readLoad: calls.filter((call) => call.startsWith("GET ")).length / reads.length,
    wholeLoad: calls.length / exchanges.length,
  };
}

const printRow = (...cells) => console.log(`| ${cells.join(" | ")} |`);

function fail(message) {
  console.error(message);
  process.exitCode = 1;
}

async function report(app, { name, config, maxLoad }, defer) {
  const recording = await record(app, config, defer);
  if (options.verbose) {
    for (const { method, path, status, cacheStatus } of recording.exchanges)
      console.error(`${method} ${path.slice(0, 100)} ${status} ${cacheStatus}`);
  }
  const { reads, writes, wrong, hits, lookups, readLoad, wholeLoad } = tally(recording, config);
  const loads = [readLoad, wholeLoad].map((load) => load.toFixed(2));
  printRow(app.name, name, reads, writes, wrong.length, hits, lookups, ...loads);
  for (const { path, cacheStatus, wrong: bodies } of wrong)
    fail(`${path} (${cacheStatus})\n  got ${bodies.got}\n  not ${bodies.due}`);
  if (readLoad > maxLoad) fail(`The read load is over ${maxLoad}.`);
}

const cleanups = [];
async function cleanUp() {
  while (cleanups.length > 0) await cleanups.pop()();
}
function abort(reason) {
  fail(reason);
  cleanUp().finally(() => process.exit());
}
for (const signal of ["SIGINT", "SIGTERM"]) process.once(signal, () => abort(`Stopped by ${signal}.`));
setTimeout(abort, RUN_LIMIT_MS, "The run took too long.").unref();

printRow("App", "Configuration", ...COLUMNS);
printRow("---", "---", ...COLUMNS.map(() => "---:"));
for (const app of APPS) {
  for (const setup of app.setups)
    await report(app, setup, (cleanup) => cleanups.push(cleanup)).finally(cleanUp);
}
