import { mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { bundleWorker } from "../../src/node/dev/workerd/bundle.ts";
import { project } from "./bundles.ts";

/** Bundles the Worker once for all test files. */
export default async function setup(vitest) {
  const directory = await mkdtemp(join(tmpdir(), "edgestash-bundle-"));
  const file = join(directory, "worker.js");

  async function build() {
    try {
      await writeFile(file, await bundleWorker(project.main));
      process.env.EDGESTASH_TEST_BUNDLE = file;
    } catch {
      // Each scenario then builds for itself and fails with the error, while unit tests still run.
      delete process.env.EDGESTASH_TEST_BUNDLE;
    }
  }

  await build();
  vitest.onTestsRerun(build);
  return () => rm(directory, { recursive: true });
}
