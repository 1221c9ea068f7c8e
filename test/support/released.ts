import { execFileSync, spawnSync } from "node:child_process";
import { mkdirSync } from "node:fs";
import { join } from "node:path";
import { root } from "./bundles.ts";

export const FIRST_RELEASE = "57fcfa2";

/** A shallow clone or an unpacked archive lacks it. */
export const hasFirstRelease =
  spawnSync("git", ["cat-file", "-e", FIRST_RELEASE], { cwd: root }).status === 0;

/** The entry of the Worker at a commit, by default its first release, unpacked where it finds today's packages. */
export function releasedWorker(commit = FIRST_RELEASE) {
  const folder = join(root, "node_modules/.cache/edgestash", commit);
  mkdirSync(folder, { recursive: true });
  const input = execFileSync("git", ["archive", commit, "src"], { cwd: root, maxBuffer: 2 ** 26 });
  execFileSync("tar", ["-x", "-C", folder], { input });
  return join(folder, "src/worker.ts");
}
