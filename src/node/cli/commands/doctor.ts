import { atWorker, workerAddress } from "../address.ts";
import { examine } from "../doctor/examine.ts";
import { examples, parseRequest, type RequestOptions, requestCommand } from "../options.ts";
import { report } from "../output.ts";

export const doctor = requestCommand("doctor")
  .description("test a running Worker from outside; it sends one read, and purges its URL or its caller")
  .argument("<url>", "a URL that should be cached: a path with its query, or an absolute URL")
  .addHelpText(
    "after",
    examples(
      "doctor /products/1",
      'doctor https://api.example.com/orders -H "Authorization: Bearer $TOKEN"',
      "doctor /graphql --data @query.json",
    ),
  )
  .action(async (subject: string, options: RequestOptions) => {
    const base = workerAddress(options.url, subject);
    const url = atWorker(base, subject);
    const checks = await examine({ base, url, ...parseRequest(options) });
    const lines = checks.flatMap(({ status, name, message, fix }) => [
      `${status.padEnd(8)} ${name.padEnd(10)} ${message}`.trimEnd(),
      ...(fix ? [`${" ".repeat(20)}To mend it: ${fix}`] : []),
    ]);
    report({ ok: checks.every(({ status }) => status !== "failed"), url: url.href, checks }, lines);
  });
