import { Command } from "commander";
import { atWorker, workerAddress } from "../address.ts";
import {
  examples,
  headerOption,
  parseHeaders,
  type RequestOptions,
  urlOption,
  wholeNumber,
} from "../options.ts";
import { columns, count, report, UsageError } from "../output.ts";
import { fetchAll, type Summary } from "../warm/fetch-all.ts";
import { readReferences } from "../warm/sources.ts";

const FAILURES_SHOWN = 10;

function describe({ total, outcomes, failures }: Summary): string[] {
  const more = failures.length - FAILURES_SHOWN;
  return [
    `Requested ${count(total, "URL")}:`,
    ...columns(Object.entries(outcomes).map(([outcome, amount]) => [`  ${amount}`, outcome])),
    ...failures.slice(0, FAILURES_SHOWN).map(({ url, reason }) => `${url}: ${reason}`),
    ...(more > 0 ? [`… and ${more} more, which --json lists.`] : []),
  ];
}

export const warm = new Command("warm")
  .description("fill the cache from a list of URLs, a sitemap or a sitemap index")
  .argument("[source]", 'a file, a URL, or "-" for standard input', "-")
  .option("-c, --concurrency <n>", "requests at a time", wholeNumber(1, 256), 8)
  .addOption(headerOption())
  .addOption(urlOption())
  .addHelpText(
    "after",
    "\nPaths go to the Worker. Absolute URLs go to their own host or, with --url, to the Worker.",
  )
  .addHelpText(
    "after",
    examples(
      "warm urls.txt",
      "warm https://api.example.com/sitemap.xml -c 4",
      'warm -H "Accept-Language: de" < urls.txt',
    ),
  )
  .action(async (source: string, options: RequestOptions & { concurrency: number }) => {
    if (source === "-" && process.stdin.isTTY)
      throw new UsageError("Name a file or a URL, or pipe in a list.");
    const base = workerAddress(options.url, source);
    const { origin } = new URL(base);
    const headers = parseHeaders(options.header);
    const references = await readReferences(source, (url) => (url.origin === origin ? headers : {}));
    const located = references.map((reference) =>
      options.url || reference.startsWith("/") ? atWorker(base, reference) : new URL(reference),
    );
    const urls = [...new Set(located.map((url) => url.origin + url.pathname + url.search))].map(
      (url) => new URL(url),
    );

    const foreign = options.header && urls.find((url) => url.origin !== origin);
    if (foreign) {
      throw new UsageError(
        `Headers are sent only to the Worker, at ${origin}, but the list names ${foreign.origin}. ` +
          "Give the Worker's address with --url.",
      );
    }
    const summary = await fetchAll(urls, headers, options.concurrency);
    report({ ok: summary.failures.length === 0, ...summary }, describe(summary));
  });
