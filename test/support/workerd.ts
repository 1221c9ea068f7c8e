// workerd without Miniflare, whose own Workers and certificates take longer to load than most scenarios take to run.
import { spawn } from "node:child_process";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { LOOPBACK } from "../../src/node/listen.ts";
import { PROBE } from "./probe.ts";

const program = createRequire(import.meta.resolve("miniflare"))("workerd").default;
const quote = JSON.stringify;

/**
 * Every `fetch` of a Worker goes through this one, which changes the headers that Cloudflare and Miniflare change.
 * `echo` passes a request on to each isolate's probe, and answers 204 only if there are some and all of them do.
 */
const EDGE = `
  export const echo = {
    async fetch({ url }, env) {
      const answers = await Promise.all(Object.values(env).map((probe) => probe.fetch(url)));
      const idle = answers.length > 0 && answers.every(({ status }) => status === 204);
      return new Response(null, { status: idle ? 204 : 200 });
    },
  };
  export default {
    fetch(request) {
      const headers = new Headers(request.headers);
      headers.delete("CF-Connecting-IP");
      headers.set("CF-Worker", "example.com");
      return fetch(request, { headers });
    },
  };`;

/** A report from workerd's C++, such as of a client that has left. Miniflare hides these too. */
const NATIVE_TRACE = /stack:( (0|[a-f\d]{4,})){3,}|\$LLVM_SYMBOLIZER|took recursive isolate lock|CODE_MOVED/;

const running = new Set();

/** A signal would end this process without its "exit" listeners, and so leave workerd and Redis behind. */
const ON_ENDING = Object.entries({
  SIGINT: () => process.exit(130),
  SIGTERM: () => process.exit(143),
  exit() {
    for (const child of running) child.kill("SIGKILL");
  },
});

function endWithThisProcess(child) {
  if (running.size === 0) for (const [event, listener] of ON_ENDING) process.on(event, listener);
  running.add(child);
  child.once("close", () => {
    running.delete(child);
    if (running.size === 0) for (const [event, listener] of ON_ENDING) process.off(event, listener);
  });
}

/**
 * As `startWorkerd` of the local stack, for Workers that have no Miniflare `options`. They can reach only this machine.
 * `urls` has one for each of `workers`, and last that of `echo`. A Worker that is `probed` runs inside probe.ts.
 */
export async function startPlainWorkerd(workers, onLog) {
  const folder = mkdtempSync(join(tmpdir(), "edgestash-workerd-"));
  try {
    for (const { name, script } of workers) writeFileSync(join(folder, `${name}.js`), script);
    writeFileSync(join(folder, "config.capnp"), configuration(workers));
    return await serve(folder, [...workers.map(({ name }) => name), "echo"], onLog);
  } finally {
    rmSync(folder, { recursive: true });
  }
}

async function serve(cwd, sockets, onLog) {
  const child = spawn(program, ["serve", "config.capnp", "--experimental", "--control-fd=3"], {
    cwd,
    env: { ...process.env, TZ: "UTC", FORCE_COLOR: "0" },
    stdio: ["ignore", "pipe", "pipe", "pipe"],
  });
  endWithThisProcess(child);
  const closed = new Promise((resolve) => child.once("close", resolve));
  async function close() {
    child.kill("SIGKILL");
    await closed;
  }

  let output = "";
  function read(line) {
    output = `${output}\n${line}`.slice(-4000);
    const message = messageOf(line);
    if (!NATIVE_TRACE.test(message)) onLog(message);
  }
  child.on("error", (error) => read(error.message));
  for (const stream of [child.stdout, child.stderr]) createInterface(stream).on("line", read);

  const urls = new Map();
  for await (const line of createInterface(child.stdio[3])) {
    const { event, socket, port } = JSON.parse(line);
    if (event === "listen") urls.set(socket, `http://${LOOPBACK}:${port}`);
    if (urls.size < sockets.length) continue;
    // Leaving the loop pauses the pipe, and the child counts as closed only once that is read to its end.
    setImmediate(() => child.stdio[3].resume());
    return { urls: sockets.map((name) => urls.get(name)), pid: child.pid, close };
  }
  await close();
  throw new Error(`workerd did not start:${output}`);
}

function messageOf(line) {
  try {
    return JSON.parse(line).message ?? line;
  } catch {
    return line;
  }
}

function configuration(workers) {
  const socket = (name, port, service) =>
    `(name = "${name}", address = "${LOOPBACK}:${port}", service = ${service}, http = (cfBlobHeader = "MF-CF-Blob"))`;
  const probes = workers
    .filter(({ probed }) => probed)
    .map(({ name }) => `(name = "${name}", service = (name = "${name}", entrypoint = "probe"))`);
  return `using Workerd = import "/workerd/workerd.capnp";
    const config :Workerd.Config = (
      logging = (structuredLogging = true),
      services = [
        (name = "internet", network = (allow = ["local"], tlsOptions = ())),
        (name = "edge", worker = (
          modules = [(name = "edge.js", esModule = ${quote(EDGE)})], compatibilityDate = "2025-01-01",
          bindings = [${probes}])),
        ${workers.map(service)}],
      sockets = [
        ${socket("echo", 0, '(name = "edge", entrypoint = "echo")')},
        ${workers.map(({ name, port = 0 }) => socket(name, port, quote(name)))}]);`;
}

function service({ name, compatibilityDate, compatibilityFlags, bindings, probed }) {
  const vars = Object.entries(bindings).map(
    ([key, value]) => `(name = ${quote(key)}, json = ${quote(quote(value))})`,
  );
  const main = probed ? `(name = "probe.js", esModule = ${quote(PROBE)}),` : "";
  return `(name = "${name}", worker = (
    modules = [${main} (name = "worker.js", esModule = embed "${name}.js")],
    compatibilityDate = "${compatibilityDate}", compatibilityFlags = ${quote(compatibilityFlags)},
    bindings = [${vars}], globalOutbound = "edge"))`;
}
