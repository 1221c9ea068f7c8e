import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { root } from "./bundles.ts";

/** Has Wrangler build what it would deploy into `folder`, and returns that file's path. */
export function deployedBundle(folder) {
  const env = { ...process.env, WRANGLER_SEND_METRICS: "false", CLOUDFLARE_CF_FETCH_ENABLED: "false" };
  execFileSync("wrangler", ["deploy", "--dry-run", "--outdir", folder], { cwd: root, env, stdio: "ignore" });
  return join(folder, "worker.js");
}
