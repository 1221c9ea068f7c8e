import { mkdirSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { createInterface } from "node:readline/promises";
import { Command } from "commander";
import { planProject } from "../init/plan.ts";
import { examples } from "../options.ts";
import { columns, report, UsageError } from "../output.ts";

async function confirm(plan: string[]): Promise<void> {
  if (!process.stdin.isTTY)
    throw new UsageError("There is no terminal to ask on. Add --yes to write without asking.");
  console.error([`In ${process.cwd()}:`, ...plan].join("\n"));
  const terminal = createInterface({ input: process.stdin, output: process.stderr });
  const answer = await new Promise<string>((resolve) => {
    // Ctrl-C and Ctrl-D close it without an answer.
    terminal.once("close", () => resolve(""));
    terminal.question("Go ahead? [y/N] ").then(resolve, () => resolve(""));
  });
  terminal.close();
  if (!/^y(es)?$/i.test(answer.trim())) throw new Error("Nothing was written.");
}

export const init = new Command("init")
  .description("make this folder a deployable project, overwriting nothing")
  .option("-y, --yes", "do not ask before writing")
  .option("--from <spec>", "the tarball or git URL to depend on (default: the one that this copy came from)")
  .addHelpText("after", examples("init", "init --yes"))
  .action(async ({ yes, from }: { yes?: true; from?: string }) => {
    const { changes, start } = planProject(process.cwd(), from);
    const lines = columns(
      changes.map(({ action, file, note }) => [`  ${action}`, note ? `${file}: ${note}` : file]),
    );
    if (!yes && changes.some(({ action }) => action !== "keep")) await confirm(lines);
    for (const { file, action, content, mode } of changes) {
      if (content === undefined) continue;
      mkdirSync(dirname(file), { recursive: true });
      writeFileSync(file, content, { flag: action === "create" ? "wx" : "w", mode });
    }
    const files = changes.map(({ file, action, note }) => ({ file, action, note }));
    report({ ok: true, files, start }, [...lines, "", `Next: ${start}`]);
  });
