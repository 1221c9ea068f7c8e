import { defineConfig } from "vitest/config";

// These checks install from the npm registry, so their names keep them out of `npm test`.
export default defineConfig({
  test: { include: ["test/package/*.check.ts"], testTimeout: 600_000, hookTimeout: 600_000 },
});
