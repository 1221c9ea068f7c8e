import { spawnSync } from "node:child_process";
import { expect, test } from "vitest";
import { root } from "../support/bundles.ts";

test("results and options are typed", { timeout: 120_000 }, () => {
  const options = { cwd: root, encoding: "utf8", timeout: 110_000 };
  const { status, stdout } = spawnSync("node_modules/.bin/tsc", ["-p", "test/library/fixtures"], options);
  expect([stdout, status]).toEqual(["", 0]);
});
