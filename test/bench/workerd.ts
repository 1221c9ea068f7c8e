// workerd without Miniflare, which sends every fetch through a Worker of its own. That hop would count against
// whichever contender calls Redis most.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtemp, rm, writeFile } from "node:fs/promises";
import { createRequire } from "node:module";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { freePort } from "../../src/node/listen.ts";
import { project } from "../support/bundles.ts";
import { createClient } from "../support/client.ts";

const program = createRequire(import.meta.resolve("miniflare"))("workerd").default;

function configuration(names, bindings) {
  const quote = JSON.stringify;
  const vars = Object.entries(bindings).map(
    ([name, value]) => `(name = "${name}", json = ${quote(quote(value))})`,
  );
  const worker = `(modules = [(name = "worker.js", esModule = embed "worker.js")],
    compatibilityDate = "${project.compatibilityDate}", bindings = [${vars}])`;
  return `using Workerd = import "/workerd/workerd.capnp";
    const config :Workerd.Config = (
      services = [(name = "internet", network = (allow = ["local"])),
        ${names.map((name) => `(name = "${name}", worker = ${worker})`)}],
      sockets = [${names.map((name) => `(name = "${name}", address = "127.0.0.1:0", http = (), service = "${name}")`)}]);`;
}

/** The Worker writes its log lines as usual, and they are thrown away. */
export async function startBare(script, bindings, { isolates = 1, inspector = false }) {
  const folder = await mkdtemp(join(tmpdir(), "edgestash-workerd-"));
  const names = Array.from({ length: isolates }, (_, index) => `isolate${index}`);
  await writeFile(join(folder, "worker.js"), script);
  await writeFile(join(folder, "config.capnp"), configuration(names, bindings));
  const inspectorAt = inspector && `127.0.0.1:${await freePort()}`;
  const args = [
    "serve",
    "config.capnp",
    "--control-fd=3",
    ...(inspector ? [`--inspector-addr=${inspectorAt}`] : []),
  ];
  const child = spawn(program, args, { cwd: folder, stdio: ["ignore", "ignore", "inherit", "pipe"] });
  const exited = once(child, "exit");
  const clients = [];
  async function close() {
    for (const client of clients) client.disconnect();
    child.kill("SIGKILL");
    await exited;
    await rm(folder, { recursive: true });
  }
  for await (const line of createInterface(child.stdio[3])) {
    const { event, port } = JSON.parse(line);
    if (event === "listen" && clients.push(createClient(`http://127.0.0.1:${port}`)) === isolates) {
      return { clients, pid: child.pid, inspectorUrl: `ws://${inspectorAt}/${names[0]}`, close };
    }
  }
  await close();
  throw new Error("workerd did not start.");
}
