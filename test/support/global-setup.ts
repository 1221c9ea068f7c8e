import { mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { startRedisServer } from "../../src/node/dev/redis/server.ts";
import { bundleWorker } from "../../src/node/dev/workerd/bundle.ts";
import { project } from "./bundles.ts";
import { hasRedisServer } from "./redis.ts";

/** Prepares what all test files share: the Worker's bundle, a Redis for each vitest worker, and compiled modules. */
export default async function setup(vitest) {
  const directory = await mkdtemp(join(tmpdir(), "edgestash-tests-"));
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

  // Stripping the command's types anew would take two thirds of each run of it. Node checks that a source is unchanged.
  process.env.NODE_COMPILE_CACHE = join(directory, "compiled");

  const length = hasRedisServer ? vitest.globalConfig.maxWorkers : 0;
  const servers = await Promise.all(Array.from({ length }, () => startRedisServer()));
  process.env.EDGESTASH_TEST_REDIS = servers.map(({ url }) => url).join(" ");

  return async () => {
    await Promise.all(servers.map((server) => server.close()));
    await rm(directory, { recursive: true, maxRetries: 3 });
  };
}
