import { createRequire } from "node:module";

function isInstalled(name: string): boolean {
  try {
    createRequire(import.meta.url).resolve(name);
    return true;
  } catch (error) {
    // Any other failure comes from a package that is there.
    return (error as NodeJS.ErrnoException).code !== "MODULE_NOT_FOUND";
  }
}

/** Names every missing optional package at once, so that one install is enough. */
export function requireInstalled(subject: string, packages: string[]): void {
  const missing = packages.filter((name) => !isInstalled(name));
  if (missing.length === 0) return;
  throw new Error(`${subject} needs ${missing.join(", ")}. Run: npm install --save-dev ${missing.join(" ")}`);
}
