import { readDocument } from "./document.ts";

export interface FileSettings {
  /** `CACHE`, as it is written. */
  config: unknown;
  /** The vars beside it. */
  vars: Record<string, unknown>;
  /** The keys that lead to it. None where the file has nothing else. */
  path: string[];
}

const WRANGLER_KEYS = ["name", "main", "compatibility_date", "vars", "env"];

/** The settings in a Wrangler file, or in a file that has nothing else. */
export function settingsIn(file: string, env: string | undefined): FileSettings {
  const document = readDocument(file);
  const top = Object(document);
  const among = (vars: unknown, ...path: string[]) => ({
    config: Object(vars).CACHE,
    vars: Object(vars),
    path: [...path, "CACHE"],
  });
  if (env !== undefined) {
    if (!Object.hasOwn(Object(top.env), env)) throw new Error(`${file} has no environment "${env}".`);
    return among(top.env[env]?.vars, "env", env, "vars");
  }
  if (WRANGLER_KEYS.some((key) => key in top)) return among(top.vars, "vars");
  return "CACHE" in top ? among(top) : { config: document, vars: {}, path: [] };
}
