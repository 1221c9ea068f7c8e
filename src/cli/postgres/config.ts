import type { Tables } from "../../config/postgres-schema.ts";
import { parseConfig } from "../../config/schema.ts";
import { readDocument } from "../../local/project/document.ts";
import { wranglerFile } from "../../local/project/wrangler.ts";

export interface ConfigOptions {
  config?: string;
  env?: string;
}

const WRANGLER_KEYS = ["name", "main", "compatibility_date", "vars", "env"];

/** The settings in a Wrangler file, or in a file that has nothing else. */
function settingsIn(file: string, env: string | undefined): unknown {
  const document = readDocument(file);
  const top = Object(document);
  if (env !== undefined) {
    if (!Object.hasOwn(Object(top.env), env)) throw new Error(`${file} has no environment "${env}".`);
    return top.env[env]?.vars?.CACHE;
  }
  if (WRANGLER_KEYS.some((key) => key in top)) return top.vars?.CACHE;
  return "CACHE" in top ? top.CACHE : document;
}

export function readTables({ config, env }: ConfigOptions): Tables {
  const file = config ?? wranglerFile(process.cwd());
  const tables = parseConfig(settingsIn(file, env)).postgres?.tables ?? {};
  if (Object.keys(tables).length > 0) return tables;
  throw new Error(
    `${file} names no table in CACHE.postgres.tables. An example: products = { groups = ["product:{id}"] }`,
  );
}
