import { Command } from "commander";
import { exitOnSignals } from "../../dev/stack/exit.ts";
import { requireInstalled } from "../installed.ts";
import { examples, wholeNumber } from "../options.ts";
import { count, messageOf, report, UsageError } from "../output.ts";

const PIPELINE = "wrangler tail --format json | edgestash dashboard";

export const dashboard = new Command("dashboard")
  .description("show a deployed Worker's log, from standard input, on a local page")
  .option("--port <port>", "the page's port (default: a free one)", wholeNumber(0, 65_535))
  .addHelpText("after", `${examples("dashboard --port 9000 < saved-tail.json")}\n  ${PIPELINE}`)
  .action(async ({ port }: { port?: number }) => {
    if (process.stdin.isTTY) throw new UsageError(`Pipe the Worker's log in: ${PIPELINE}`);
    requireInstalled("The dashboard", ["@hono/node-server", "esbuild", "uplot"]);
    const { Metrics } = await import("../../dashboard/metrics.ts");
    const { startDashboard } = await import("../../dashboard/start.ts");
    const { Tail } = await import("../../dashboard/tail.ts");

    const metrics = new Metrics();
    const tail = new Tail(metrics);
    const { url } = await startDashboard({ metrics, tail: tail.status, port }).catch((cause) => {
      if (cause.code !== "EADDRINUSE") throw cause;
      throw new Error(`Port ${port} is already in use. Give --port another one.`, { cause });
    });
    exitOnSignals();
    report({ ok: true, url }, `The dashboard is at ${url}. Ctrl-C stops it.`);

    await tail.read(process.stdin).catch((error) => console.error(`edgestash: ${messageOf(error)}`));
    const { invocations } = tail.status;
    const advice =
      invocations > 0 ? "The page stays up." : "It must come from `wrangler tail --format json`.";
    console.error(`The log ended after ${count(invocations, "invocation")}. ${advice}`);
  });
