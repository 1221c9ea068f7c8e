import { readFile } from "node:fs/promises";
import { resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { bundleWorker } from "../../src/node/dev/workerd/bundle.ts";
import { readProject } from "../../src/node/project/wrangler.ts";

export const root = resolve(import.meta.dirname, "../..");
export const project = readProject(root);

const bundles = new Map();

/** A Worker's bundle, built once for each process. `entry` is a file URL, or a path from the project's root. */
export function bundleOf(entry = project.main) {
  const file = String(entry).startsWith("file:") ? fileURLToPath(entry) : resolve(root, entry);
  const prebuilt = file === project.main && process.env.EDGESTASH_TEST_BUNDLE;
  if (!bundles.has(file)) bundles.set(file, prebuilt ? readFile(prebuilt, "utf8") : bundleWorker(file));
  return bundles.get(file);
}
