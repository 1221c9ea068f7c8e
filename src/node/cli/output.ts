// All that reaches stdout, and the exit code. Progress and prompts go to stderr.

/** The command line is wrong: exit code 2. Any other error gives 1. */
export class UsageError extends Error {
  override name = "UsageError";
}

/** Read before the command line is parsed, so that it also covers a mistake in that. */
export const wantsJson = process.argv.includes("--json");

/** Prints a command's one result, as JSON or as text. */
export function report<Result extends { ok: boolean }>(result: Result, text: string | string[]): void {
  const output = wantsJson ? JSON.stringify(result, null, 2) : [text].flat().join("\n");
  if (output) process.stdout.write(`${output}\n`);
  if (!result.ok) process.exitCode = 1;
}

export function reportError(error: unknown): void {
  if (wantsJson) report({ ok: false, error: messageOf(error) }, "");
  else console.error(`edgestash: ${messageOf(error)}`);
  process.exitCode = error instanceof UsageError ? 2 : 1;
}

export const messageOf = (error: unknown): string => (error instanceof Error ? error.message : String(error));

/** Runs a parser on something from the command line. */
export function asUsage<T>(parse: () => T): T {
  try {
    return parse();
  } catch (cause) {
    throw new UsageError(messageOf(cause), { cause });
  }
}

/** Labels and their values in two columns. */
export function columns(rows: [label: string | number, value: string][]): string[] {
  const width = rows.reduce((widest, [label]) => Math.max(widest, String(label).length), 0);
  return rows.map(([label, value]) => `${String(label).padEnd(width)}  ${value}`);
}

export const count = (amount: number, noun: string): string => `${amount} ${noun}${amount === 1 ? "" : "s"}`;
