import { existsSync } from "node:fs";
import { basename, join, resolve } from "node:path";
import { parseEnv } from "node:util";
import * as v from "valibot";
import { readDocument } from "./document.ts";
import { readText } from "./text.ts";

const WranglerConfig = v.object({
  main: v.string(),
  compatibility_date: v.string(),
  compatibility_flags: v.optional(v.array(v.string()), []),
  vars: v.optional(v.record(v.string(), v.unknown()), {}),
});

export interface Project {
  /** The Worker's source file, as an absolute path. */
  main: string;
  compatibilityDate: string;
  compatibilityFlags: string[];
  vars: Record<string, unknown>;
}

/** The names of a folder's Wrangler files. Wrangler uses the first and ignores the rest. */
export const wranglerFiles = (directory: string): string[] =>
  ["wrangler.json", "wrangler.jsonc", "wrangler.toml"].filter((name) => existsSync(join(directory, name)));

export function wranglerFile(directory: string): string {
  const [name] = wranglerFiles(directory);
  if (!name)
    throw new Error(`There is no wrangler.toml or wrangler.json(c) in ${directory}. Run: edgestash init`);
  return join(directory, name);
}

/** Reads what running a folder's Worker takes from its Wrangler file. */
export function readProject(directory: string): Project {
  const file = wranglerFile(directory);
  const { success, output, issues } = v.safeParse(WranglerConfig, readDocument(file));
  if (!success) {
    const [issue] = issues;
    const problem = issue.input === undefined ? "is missing" : `must be of type ${issue.expected}`;
    throw new Error(`${basename(file)}: ${v.getDotPath(issue) ?? "the content"} ${problem}.`);
  }
  return {
    main: resolve(directory, output.main),
    compatibilityDate: output.compatibility_date,
    compatibilityFlags: output.compatibility_flags,
    vars: output.vars,
  };
}

/** The local secrets in a folder's .dev.vars, if it has one. */
export function readDevVars(directory: string): Record<string, string | undefined> {
  const file = join(directory, ".dev.vars");
  // Node 20 takes an indented comment, or a line of spaces, for the start of the next name.
  return existsSync(file) ? parseEnv(readText(file).replace(/^\s*(#.*)?/gm, "")) : {};
}
