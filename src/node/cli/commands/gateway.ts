import { Command } from "commander";
import { exitOnSignals } from "../../dev/stack/exit.ts";
import { LOOPBACK } from "../../listen.ts";
import { requiredSetting, setting } from "../environment.ts";
import { examples, wholeNumber } from "../options.ts";
import { report, UsageError } from "../output.ts";

interface Options {
  redisUrl?: string;
  host: string;
  port: number;
}

function redisUrlOf(flag: string | undefined): string {
  const url = flag ?? setting("REDIS_URL")?.value;
  if (url === undefined) throw new UsageError("Name the Redis server with --redis-url or REDIS_URL.");
  if (!/^rediss?:\/\//.test(url) || !URL.canParse(url)) {
    throw new UsageError("The Redis URL must look like redis://host:6379 or rediss://host:6379.");
  }
  if (flag && new URL(flag).password) {
    throw new UsageError(
      "Other users can read a command line. Put a URL with a password in REDIS_URL instead.",
    );
  }
  return url;
}

export const gateway = new Command("gateway")
  .description("serve Upstash's REST protocol in front of your own Redis, standalone or Cluster")
  .option(
    "--redis-url <url>",
    "the server, or any node of a cluster (default: REDIS_URL, which may hold a password)",
  )
  .option("--host <host>", "the address to listen on", LOOPBACK)
  .option("--port <port>", "the port to listen on; 0 takes a free one", wholeNumber(0, 65_535), 8079)
  .addHelpText("after", "\nClients must send UPSTASH_REDIS_REST_TOKEN, from the environment or .dev.vars.")
  .addHelpText(
    "after",
    examples("gateway --redis-url redis://127.0.0.1:6379", "gateway --host 0.0.0.0 --port 8080"),
  )
  .action(async ({ redisUrl: flag, host, port }: Options) => {
    // Node would take an empty host for every interface.
    if (!host.trim()) throw new UsageError("--host is empty.");
    const redisUrl = redisUrlOf(flag);
    const token = requiredSetting("UPSTASH_REDIS_REST_TOKEN", "a long random token").value;
    const { startGateway } = await import("../../gateway/start.ts");
    const { url } = await startGateway({ redisUrl, token, host, port });
    exitOnSignals();
    report({ ok: true, url }, `The gateway to ${new URL(redisUrl).host} is at ${url}. Ctrl-C stops it.`);
  });
