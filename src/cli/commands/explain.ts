import { Command } from "commander";
import type { Explanation } from "../../admin/explain.ts";
import { atWorker, workerAddress } from "../address.ts";
import { signedClient } from "../client.ts";
import { describeCredential } from "../credential.ts";
import { examples, headerOption, parseHeaders, type RequestOptions, urlOption } from "../options.ts";
import { columns, report } from "../output.ts";

function describe(explanation: Explanation): string[] {
  const { url, route, audience, namespace, expects, groups, would, reason, entry } = explanation;
  const rows: [string, string][] = [
    ["URL", url],
    ["Would", `${would}. ${reason}`],
    ["Route", route ?? "none"],
    ["Audience", audience],
    ["Namespace", namespace ?? "none"],
    ["Groups", groups.join(", ") || "none"],
  ];
  if (expects) rows.push(["Expects", describeCredential(expects)]);
  if (entry) {
    const { status, sizeBytes, ageSeconds, ttlSeconds, freshness, changedStamps } = entry;
    const left = ttlSeconds < 0 ? `expired ${-ttlSeconds} s ago` : `${ttlSeconds} s left`;
    rows.push(["Entry", `${freshness}: status ${status}, ${sizeBytes} bytes, ${ageSeconds} s old, ${left}`]);
    for (const { stamp, state } of changedStamps) rows.push(["Stamp", `${stamp}: ${state}`]);
  }
  return columns(rows);
}

export const explain = new Command("explain")
  .description("show what the cache would do with a GET, and why; it changes nothing")
  .argument("<url>", "a path with its query, or an absolute URL")
  .addOption(headerOption())
  .addOption(urlOption())
  .addHelpText(
    "after",
    examples(
      "explain /products/7",
      'explain https://api.example.com/orders -H "Authorization: Bearer $TOKEN"',
    ),
  )
  .action(async (subject: string, options: RequestOptions) => {
    const base = workerAddress(options.url, subject);
    const url = atWorker(base, subject);
    const headers = parseHeaders(options.header);
    // The hostname is part of an entry's key, so an absolute URL keeps its own.
    const explanation = await signedClient(base).explain(
      subject.startsWith("/") ? url.href : subject,
      headers,
    );
    report({ ok: true, ...explanation }, describe(explanation));
  });
