import { execFileSync, spawnSync } from "node:child_process";
import { mkdirSync } from "node:fs";
import { join } from "node:path";
import { root } from "./bundles.ts";

export const FIRST_RELEASE = "57fcfa2";

/** A shallow clone or an unpacked archive lacks the older ones. */
export const hasCommit = (commit) =>
  spawnSync("git", ["cat-file", "-e", `${commit}^{commit}`], { cwd: root }).status === 0;

export const hasFirstRelease = hasCommit(FIRST_RELEASE);

/** The entry of the Worker as it was at `commit`, unpacked where it finds today's packages. */
export function releasedWorker(commit = FIRST_RELEASE) {
  const git = (...args) => execFileSync("git", args, { cwd: root, maxBuffer: 2 ** 26 });
  const hash = String(git("rev-parse", "--short", commit)).trim();
  const folder = join(root, "node_modules/.cache/edgestash", hash);
  mkdirSync(folder, { recursive: true });
  execFileSync("tar", ["-x", "-C", folder], { input: git("archive", hash, "src") });
  return join(folder, "src/worker.ts");
}
