// Runs cases of http-cache-tests against the Worker with no routes.
import { createServer } from "node:http";
import { createRequire } from "node:module";
import { getResults, runTests } from "http-cache-tests/client/runner.mjs";
import handleConfig from "http-cache-tests/server/handle-config.mjs";
import handleState from "http-cache-tests/server/handle-state.mjs";
import handleTest from "http-cache-tests/server/handle-test.mjs";
import { listen } from "../../src/node/listen.ts";
import { startScenario } from "../support/world.ts";

/** The suite's own client. Node's `fetch` would add cache directives to its requests. */
const suiteFetch = createRequire(import.meta.resolve("http-cache-tests/package.json"))("node-fetch");

/** Some cases have one second to spare, so few run at once. */
const CASES_AT_ONCE = 25;
const REQUEST_TIMEOUT_MS = 30_000;

const HANDLERS = new Map([
  ["config", handleConfig],
  ["state", handleState],
  ["test", handleTest],
]);

/** The suite's server listens on every interface, so its handlers are mounted on loopback instead. */
function route(req, res) {
  const [, name, ...rest] = new URL(req.url, "http://localhost").pathname.split("/");
  const handler = HANDLERS.get(name);
  if (handler) handler(rest, req, res);
  else res.writeHead(404).end();
}

/** By id: `true`, or the kind of failure and its message. The suite allows one run in a process. */
export async function runCases(cases) {
  const server = createServer(route);
  const { keepAliveTimeout } = server;
  const origin = await listen(server);
  // As in the suite's server: one case has a body that ends only when the idle connection closes.
  server.keepAliveTimeout = keepAliveTimeout;
  let world = null;
  try {
    // On a busy machine the default timeout could send reads past the cache.
    const config = { redisTimeout: "10s" };
    world = await startScenario({ config, isolates: 1, record: false, bindings: { ORIGIN_URL: origin.url } });
    const send = (url, init) => suiteFetch(url, { ...init, timeout: REQUEST_TIMEOUT_MS });
    await runTests([{ tests: cases }], send, false, world.a.url, CASES_AT_ONCE);
    return getResults();
  } finally {
    await world?.close();
    await origin.close();
  }
}

/** Passes and totals by kind. As in the suite's own reports, a pass counts only if all that it depends on pass. */
export function tally(cases, results) {
  const byId = new Map(cases.map((one) => [one.id, one]));
  const counts = (id) => results[id] === true && (byId.get(id).depends_on ?? []).every(counts);
  return ["required", "optimal", "check"].map((kind) => {
    const ids = cases.filter((one) => (one.kind ?? "required") === kind).map(({ id }) => id);
    return { kind, passed: ids.filter(counts).length, total: ids.length };
  });
}
