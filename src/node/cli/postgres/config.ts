import { parseTables, type Tables } from "../../../config/postgres-schema.ts";
import { parseConfig } from "../../../config/schema.ts";
import { settingsIn } from "../../project/settings.ts";
import { wranglerFile } from "../../project/wrangler.ts";

export interface ConfigOptions {
  config?: string;
  env?: string;
}

export function readTables({ config, env }: ConfigOptions): Tables {
  const file = config ?? wranglerFile(process.cwd());
  const tables = parseTables(parseConfig(settingsIn(file, env).config).postgres);
  if (Object.keys(tables).length > 0) return tables;
  throw new Error(
    `${file} names no table in CACHE.postgres.tables. An example: products = { groups = ["product:{id}"] }`,
  );
}
