import { basename } from "node:path";
import { Command } from "commander";
import { wranglerFile } from "../../local/project/wrangler.ts";
import { reviewFile } from "../check/review.ts";
import { examples } from "../options.ts";
import { count, report } from "../output.ts";

export const check = new Command("check")
  .description("validate the configuration as the Worker would, and warn of likely mistakes")
  .argument(
    "[file]",
    "a Wrangler file, or the settings alone as JSON or TOML (default: this folder's Wrangler file)",
  )
  .option("--strict", "fail on a warning too")
  .addHelpText("after", examples("check", "check cache.json --strict"))
  .action((given: string | undefined, { strict }: { strict?: true }) => {
    const file = given ?? basename(wranglerFile(process.cwd()));
    const { routes, errors, warnings } = reviewFile(file);
    const ok = errors.length === 0 && !(strict && warnings.length > 0);
    const verdict =
      errors.length > 0
        ? "is not valid"
        : `is valid: ${count(routes, "route")}, ${count(warnings.length, "warning")}`;
    report({ ok, file, routes, errors, warnings }, [
      ...errors.map((message) => `error: ${message}`),
      ...warnings.map((message) => `warning: ${message}`),
      `${file} ${verdict}.`,
    ]);
  });
