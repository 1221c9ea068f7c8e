import { execFile, spawnSync } from "node:child_process";
import { symlinkSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { parse } from "smol-toml";
import { expect, test } from "vitest";
import { Routes } from "../../src/config/routes.ts";
import { parseConfig } from "../../src/config/schema.ts";
import { identityWarnings } from "../../src/node/cli/check/identity.ts";
import { at, folderWith, patient, SLOW } from "../cli/run.ts";
import { bearer, shop, warmed } from "../scenarios/fixtures.ts";
import { root } from "../support/bundles.ts";
import { scenario } from "../support/scenario.ts";
import { blocks } from "./pages.ts";

test("every TypeScript example type-checks under strict", SLOW, () => {
  const examples = blocks("ts").map(({ place, code }) => [`${place.replace(/[/:]/g, "-")}.ts`, code]);
  expect(examples.length).toBeGreaterThan(0);
  const tsconfig = {
    extends: join(root, "tsconfig.json"),
    compilerOptions: {
      paths: { edgestash: [join(root, "src/index.ts")], "edgestash/worker": [join(root, "src/worker.ts")] },
      moduleDetection: "force",
      noUnusedLocals: false,
      noUnusedParameters: false,
    },
    include: ["*.ts"],
  };
  const cwd = folderWith({
    ...Object.fromEntries(examples),
    "package.json": '{ "type": "module" }',
    "tsconfig.json": JSON.stringify(tsconfig),
  });
  symlinkSync(join(root, "node_modules"), join(cwd, "node_modules"));
  const { status, stdout } = spawnSync(join(root, "node_modules/.bin/tsc"), {
    cwd,
    encoding: "utf8",
    timeout: 170_000,
  });
  expect([stdout, status]).toEqual(["", 0]);
});

test.each(blocks("toml"))("the TOML at $place is a valid configuration", ({ code }) => {
  const document = JSON.parse(JSON.stringify(parse(code)));
  // A block is part of wrangler.toml, which need not set CACHE, or else the settings alone.
  const isWrangler =
    [
      "vars",
      "name",
      "main",
      "analytics_engine_datasets",
      "services",
      "observability",
      "secrets",
      "placement",
      "cache",
    ].some((key) => key in document) || document.routes?.[0]?.pattern;
  expect(() => new Routes(parseConfig(isWrangler ? document.vars?.CACHE : document).routes)).not.toThrow();
});

test.each(blocks("toml", ["README.md", "docs/identity.md"]))(
  "check accepts the identity at $place",
  ({ code }) => {
    const settings = parseConfig(JSON.parse(JSON.stringify(parse(code))).vars.CACHE);
    expect([...identityWarnings(settings, new Routes(settings.routes))]).toEqual([]);
  },
);

test.each([
  ["sh", "sh", "-ec"],
  ["python", "python3", "-c"],
])(
  "the %s example in docs/purging.md purges, and fails under another secret",
  SLOW,
  async (language, program, flag) => {
    const [{ code }] = blocks(language, ["docs/purging.md"]);
    const t = await scenario({ config: patient(shop) });
    const run = (env) =>
      promisify(execFile)(program, [flag, code], {
        env: { PATH: process.env.PATH, ...at(t, env).env },
        timeout: 60_000,
      });
    const refetched = await warmed(t, {
      product: ["/products/7"],
      orders: ["/orders", bearer(t.jwt({ sub: "u1" }))],
    });

    await expect(run({ PURGE_SECRET: "whsec_AAAA" })).rejects.toThrow("401");
    expect(await refetched()).toEqual([]);
    expect(JSON.parse((await run()).stdout)).toEqual({ ok: true });
    expect(await refetched()).toEqual(["product"]);
  },
);
