import { statSync } from "node:fs";
import { delimiter, join } from "node:path";

/** The full path of a program on PATH, if there is one. */
export function findProgram(name: string, env: NodeJS.ProcessEnv = process.env): string | undefined {
  const file = process.platform === "win32" ? `${name}.exe` : name;
  return (env.PATH ?? "")
    .split(delimiter)
    .filter(Boolean)
    .map((directory) => join(directory, file))
    .find(isFile);
}

function isFile(path: string): boolean {
  try {
    return statSync(path).isFile();
  } catch {
    // A PATH entry that is missing or unreadable holds no program.
    return false;
  }
}
