import { Command } from "commander";
import { nodeRunsWorkerd } from "../manifest.ts";
import { examples, wholeNumber } from "../options.ts";
import { report, wantsJson } from "../output.ts";

export const dev = new Command("dev")
  .description(
    "run this folder's Worker with a local Redis, a dashboard and, until you set an origin, a demo API",
  )
  .option(
    "--port <port>",
    "the Worker's port; 0 takes a free one (default: PORT, else 8787)",
    wholeNumber(0, 65_535),
  )
  .addHelpText("after", examples("dev", "dev --port 9000"))
  .action(async ({ port }: { port?: number }) => {
    if (!nodeRunsWorkerd()) {
      throw new Error(
        `The local stack needs Node 22.19 or later, and this is ${process.versions.node}. ` +
          "Run `edgestash init`, then `npm start`, which brings its own Node.",
      );
    }
    const { startStack } = await import("../../local/stack/start.ts");
    const { url, dashboardUrl } = await startStack({ port, print: wantsJson ? console.error : console.log });
    report({ ok: true, url, dashboardUrl }, "");
  });
