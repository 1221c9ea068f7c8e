import { execFileSync, spawn } from "node:child_process";
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { onTestFinished } from "vitest";
import { project, root } from "../support/bundles.ts";
import { createClient } from "../support/client.ts";

const UNSET = { ORIGIN_URL: undefined, PURGE_SECRET: undefined, JWT_SECRET: undefined };

/** A folder with these files, removed when the test ends. */
export function folderWith(files) {
  const directory = mkdtempSync(join(tmpdir(), "edgestash-test-"));
  onTestFinished(() => rmSync(directory, { recursive: true }));
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(directory, name)), { recursive: true });
    writeFileSync(join(directory, name), text, { mode: 0o700 });
  }
  return directory;
}

/** A wrangler.toml for the real Worker, followed by `rest`. */
export const wranglerToml = (rest = "") =>
  `main = ${JSON.stringify(project.main)}\ncompatibility_date = "${project.compatibilityDate}"\n${rest}`;

/** Runs the local stack as a terminal would: in a process group of its own, which `close` ends. */
export function launchStack({
  cwd = root,
  env,
  command = [process.execPath, join(root, "src/node/cli/main.ts"), "dev"],
} = {}) {
  const child = spawn(command[0], command.slice(1), {
    cwd,
    env: { ...process.env, ...UNSET, PORT: "0", DEMO_DELAY_MS: "0", ...env },
    detached: true,
    stdio: ["ignore", "pipe", "pipe"],
  });
  const started = Promise.withResolvers();
  const stack = {
    pid: child.pid,
    output: "",
    exitCode: new Promise((resolve) => child.once("close", resolve)),
    /** The names of the group's live processes. */
    processes: () =>
      execFileSync("ps", ["-A", "-o", "pgid=,stat=,comm="], { encoding: "utf8" })
        .split("\n")
        .map((line) => line.trim().split(/\s+/))
        .filter(([group, state]) => Number(group) === child.pid && !state.startsWith("Z"))
        .map(([, , name]) => name),
    /** Resolves, once the stack has printed its addresses, to a client for each. */
    async ready() {
      if (!(await started.promise)) throw new Error(`The stack did not start:\n${stack.output}`);
      const at = (label) => createClient(new RegExp(`${label} +(http\\S+)`).exec(stack.output)[1]);
      return { worker: at("Worker"), dashboard: at("Dashboard"), origin: at("Origin") };
    },
    async close() {
      if (stack.processes().length > 0) process.kill(-child.pid, "SIGTERM");
      await stack.exitCode;
    },
  };
  for (const stream of [child.stdout, child.stderr]) {
    stream.setEncoding("utf8").on("data", (text) => {
      stack.output += text;
      if (stack.output.includes("curl -i")) started.resolve(true);
    });
  }
  stack.exitCode.then(() => started.resolve(false));
  return stack;
}

/** `launchStack`, ended with the current test. */
export function runStack(options) {
  const stack = launchStack(options);
  onTestFinished(stack.close);
  return stack;
}
