#!/usr/bin/env node
import { Command, CommanderError } from "commander";
import { check } from "./commands/check.ts";
import { dashboard } from "./commands/dashboard.ts";
import { dev } from "./commands/dev.ts";
import { doctor } from "./commands/doctor.ts";
import { explain } from "./commands/explain.ts";
import { gateway } from "./commands/gateway.ts";
import { init } from "./commands/init.ts";
import { learn } from "./commands/learn.ts";
import { addPostgres } from "./commands/postgres.ts";
import { purge } from "./commands/purge.ts";
import { secret } from "./commands/secret.ts";
import { warm } from "./commands/warm.ts";
import { manifest } from "./manifest.ts";
import { examples } from "./options.ts";
import { report, reportError, UsageError } from "./output.ts";

let shown = "";

const program = new Command("edgestash")
  .description("Set up, run and operate an edgestash cache.")
  .version(manifest.version)
  .option("--json", "print one JSON document, also on an error")
  .addHelpText("after", examples("init --yes", "purge --group products", "help doctor"))
  .addHelpText("afterAll", "\nExit codes: 0 done, 1 the operation failed, 2 wrong usage.")
  .configureHelp({ showGlobalOptions: true })
  .configureOutput({ writeOut: (text) => (shown += text), outputError: () => {} })
  .exitOverride();

for (const command of [init, dev, check, learn, secret, purge, warm, explain, doctor, dashboard, gateway]) {
  program.addCommand(command.copyInheritedSettings(program));
}
addPostgres(program);

function usageError({ code, message }: CommanderError): UsageError {
  if (code === "commander.help") return new UsageError("Name a command.");
  // Someone who tries `--secret=…` must not find it in a log.
  const problem = message
    .replace(/^error: /, "")
    .replace(/^(unknown option '(?:--[^=']+|-\w))[^\n]*'/, "$1'");
  return new UsageError(`${problem}\nAdd --help for the usage.`);
}

// A reader such as `head` may leave early.
process.stdout.on("error", (error: NodeJS.ErrnoException) => {
  if (error.code !== "EPIPE") throw error;
});

try {
  await program.parseAsync();
} catch (error) {
  if (!(error instanceof CommanderError)) reportError(error);
  else if (error.exitCode !== 0) reportError(usageError(error));
  else
    report(
      { ok: true, [error.code === "commander.version" ? "version" : "help"]: shown.trim() },
      shown.trim(),
    );
}
