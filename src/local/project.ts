import { existsSync, readFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { parseEnv } from "node:util";
import { parse } from "smol-toml";
import * as v from "valibot";

const WranglerToml = v.object({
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

/** Reads what running a folder's Worker takes from its wrangler.toml. */
export function readProject(directory: string): Project {
  const file = join(directory, "wrangler.toml");
  if (!existsSync(file)) throw new Error(`There is no wrangler.toml in ${directory}. Run: edgestash init`);
  const { success, output, issues } = v.safeParse(WranglerToml, parseToml(readText(file)));
  if (!success) {
    const [issue] = issues;
    const problem = issue.input === undefined ? "is missing" : `must be of type ${issue.expected}`;
    throw new Error(`wrangler.toml: ${v.getDotPath(issue)} ${problem}.`);
  }
  return {
    main: resolve(directory, output.main),
    compatibilityDate: output.compatibility_date,
    compatibilityFlags: output.compatibility_flags,
    // The parser's tables have no prototype and its dates are objects; a deployed var is plain JSON.
    vars: JSON.parse(JSON.stringify(output.vars)),
  };
}

/** The local secrets in a folder's .dev.vars, if it has one. */
export function readDevVars(directory: string): Record<string, string | undefined> {
  const file = join(directory, ".dev.vars");
  return existsSync(file) ? parseEnv(readText(file)) : {};
}

function readText(file: string): string {
  return readFileSync(file, "utf8").replace(/^\uFEFF/, "");
}

function parseToml(text: string): unknown {
  try {
    return parse(text);
  } catch (cause) {
    throw new Error(`wrangler.toml: ${(cause as Error).message}`, { cause });
  }
}
