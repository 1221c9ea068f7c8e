import { Command } from "commander";
import { newPurgeSecret } from "../../project/secrets.ts";
import { examples } from "../options.ts";
import { report } from "../output.ts";

export const secret = new Command("secret")
  .description("print a new random PURGE_SECRET")
  .addHelpText("after", examples("secret", "secret --json"))
  .action(() => {
    const secret = newPurgeSecret();
    report({ ok: true, secret }, secret);
  });
