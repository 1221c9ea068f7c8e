// Runs the real command as a child process.
import { spawn } from "node:child_process";
import { join } from "node:path";
import { Readable } from "node:stream";
import { onTestFinished } from "vitest";
import { folderWith } from "../local/stack-process.ts";
import { root } from "../support/bundles.ts";

export { folderWith };

export const COMMAND = [process.execPath, join(root, "src/node/cli/main.ts")];

/** Each test starts several processes. */
export const SLOW = { timeout: 180_000 };

/** The child sees only PATH, Node's compile cache and `env`, and by default an empty folder. It ends with the test at the latest. */
export function launch(args, { cwd = folderWith({}), env, input = "", command = COMMAND } = {}) {
  const child = spawn(command[0], [...command.slice(1), ...args], {
    cwd,
    env: { PATH: process.env.PATH, NODE_COMPILE_CACHE: process.env.NODE_COMPILE_CACHE, ...env },
  });
  const run = { child, stdout: "", stderr: "", code: undefined };
  for (const name of ["stdout", "stderr"])
    child[name].setEncoding("utf8").on("data", (text) => (run[name] += text));
  // A command that fails early never reads its input.
  child.stdin.on("error", () => {});
  if (input instanceof Readable) input.pipe(child.stdin);
  else child.stdin.end(input);
  const ended = new Promise((resolve) =>
    child.once("close", (code) => resolve(Object.assign(run, { code }))),
  );
  onTestFinished(async () => {
    child.kill();
    await ended;
  });
  return { run, ended };
}

/** Resolves to `{ code, stdout, stderr }`. */
export const cli = (args, options) => launch(args, options).ended;

/** Resolves to the exit code beside the fields of the one JSON document. */
export async function json(args, options) {
  const { code, stdout } = await cli([...args, "--json"], options);
  return { code, ...JSON.parse(stdout) };
}

/** Starts a command that keeps running, and resolves to its JSON document and a way to stop it. */
export async function serve(args, options) {
  const { run, ended } = launch([...args, "--json"], options);
  await new Promise((resolve, reject) => {
    run.child.stdout.on("data", () => run.stdout.endsWith("}\n") && resolve());
    ended.then(() => reject(new Error(run.stdout + run.stderr)));
  });
  return { ...JSON.parse(run.stdout), stop: () => run.child.kill() && ended };
}

/** Runs the command on a terminal, with `input` typed in. All its output is in `stdout`. */
export function onTerminal(args, options) {
  const pty = "import os, pty, sys; sys.exit(os.waitstatus_to_exitcode(pty.spawn(sys.argv[1:])))";
  return cli(args, { ...options, command: ["python3", "-c", pty, ...COMMAND] });
}

/** Options that aim the command at a scenario's Worker. */
export const at = (t, env) => ({
  env: { EDGESTASH_URL: t.a.url, PURGE_SECRET: t.bindings.PURGE_SECRET, ...env },
});

/** Settings under which a loaded machine does not pass for a Redis outage. */
export const patient = (config) => ({ ...config, redisTimeout: "20s" });

export const utf16 = (text) => Buffer.from(`\uFEFF${text}`, "utf16le");
