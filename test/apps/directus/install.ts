// Directus takes a gigabyte and another Node, so it is no dependency of ours: the first run installs it apart.
import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { root } from "../../support/bundles.ts";

export const VERSION = "11.17.4";
const NODE = { name: `node-${process.platform}-${process.arch}`, version: "22.24.0" };
const STEP_LIMIT_MS = 20 * 60_000;

/** Gives the Node that runs Directus, and the script of its command line. */
export function installDirectus() {
  const cwd = join(root, "node_modules/.cache/edgestash/directus");
  const nodeFolder = join(cwd, "node_modules", NODE.name);
  const done = join(cwd, `installed-${VERSION}-${NODE.version}`);
  if (!existsSync(done)) {
    console.error(`Installing Directus ${VERSION} in ${cwd}, which takes some minutes…`);
    // The compiler warns at great length, so output is shown only in the error of a step that fails.
    const npm = (args, options) =>
      execFileSync("npm", args, {
        cwd,
        stdio: "pipe",
        maxBuffer: 2 ** 28,
        timeout: STEP_LIMIT_MS,
        ...options,
      });
    const dependencies = { directus: VERSION, [NODE.name]: NODE.version };
    mkdirSync(cwd, { recursive: true });
    writeFileSync(join(cwd, "package.json"), JSON.stringify({ private: true, dependencies }));
    npm(["install", "--ignore-scripts", "--no-audit", "--no-fund", "--loglevel=error"]);
    // The one addon that it needs and that comes without a binary. It must be built for the Node that will load it.
    npm(["run", "rebuild"], {
      cwd: join(cwd, "node_modules/isolated-vm"),
      env: { ...process.env, npm_config_nodedir: nodeFolder },
    });
    writeFileSync(done, "");
  }
  // The `directus` command itself would ask the registry for updates.
  return { node: join(nodeFolder, "bin/node"), cli: join(cwd, "node_modules/@directus/api/dist/cli/run.js") };
}
