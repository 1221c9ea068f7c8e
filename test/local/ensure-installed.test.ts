import { spawnSync } from "node:child_process";
import { join } from "node:path";
import { expect, test } from "vitest";
import { root } from "../support/bundles.ts";
import { folderWith } from "./stack-process.ts";

const lock = (packages) => JSON.stringify({ packages });
const a = { "node_modules/a": { version: "2.0.0" } };
const forAnotherSystem = { "node_modules/b": { version: "1.0.0", optional: true } };

test.each([
  ["nothing is installed", undefined, true],
  ["a package is missing", {}, true],
  ["a package is out of date", { "node_modules/a": { version: "1.0.0" } }, true],
  ["only an optional package is missing", a, false],
])("npm ci runs only when needed, and its failure is passed on: %s", (_, installed, runs) => {
  const cwd = folderWith({
    "bin/npm": '#!/bin/sh\necho "ran npm $1"\nexit 7\n',
    "package-lock.json": lock({ "": {}, ...a, ...forAnotherSystem }),
    ...(installed && { "node_modules/.package-lock.json": lock(installed) }),
  });
  const script = join(root, "src/node/dev/ensure-installed.mjs");
  const { status, stdout } = spawnSync(process.execPath, [script], { cwd, env: { PATH: join(cwd, "bin") } });
  expect([status, stdout.includes("ran npm ci")]).toEqual([runs ? 7 : 0, runs]);
});

test("the tests' own packages are installed only where their folder is named", () => {
  const cwd = folderWith({
    "bin/npm": '#!/bin/sh\necho "ran npm in $PWD"\n',
    "package-lock.json": lock(a),
    "node_modules/.package-lock.json": lock(a),
    "test/package-lock.json": lock(a),
  });
  const script = join(root, "src/node/dev/ensure-installed.mjs");
  const run = (...folders) =>
    String(
      spawnSync(process.execPath, [script, ...folders], { cwd, env: { PATH: join(cwd, "bin") } }).stdout,
    );
  expect(run()).toBe("");
  expect(run(".", "test").match(/ran npm in .*/g)).toEqual([expect.stringMatching(/\/test$/)]);
});
