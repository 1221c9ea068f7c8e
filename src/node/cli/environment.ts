import { readDevVars } from "../project/wrangler.ts";

export interface Setting {
  value: string;
  /** Where it was found, for messages. */
  source: "the environment" | ".dev.vars";
}

/** A value from the environment, else from the current folder's .dev.vars. Empty counts as unset. */
export function setting(name: string): Setting | undefined {
  const exported = process.env[name]?.trim();
  if (exported) return { value: exported, source: "the environment" };
  const saved = readDevVars(process.cwd())[name]?.trim();
  return saved ? { value: saved, source: ".dev.vars" } : undefined;
}

export function requiredSetting(name: string, expected: string): Setting {
  const found = setting(name);
  if (!found) throw new Error(`${name} is not set. Put ${expected} in the environment or in .dev.vars.`);
  return found;
}
