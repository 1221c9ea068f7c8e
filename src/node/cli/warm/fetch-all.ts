import progress from "cli-progress";
import pMap from "p-map";
import { visit } from "../http.ts";
import { messageOf } from "../output.ts";

export interface Summary {
  total: number;
  /** How many were `hit`, `stored`, `not stored (why)` and `failed`. */
  outcomes: Record<string, number>;
  failures: { url: string; reason: string }[];
}

/** Rejects where the answer is an error, or shows that the cache is not at work. */
async function outcomeOf(url: URL, headers: Record<string, string>): Promise<string> {
  const { status, outcome, detail } = await visit(url, headers);
  if (status >= 400) throw new Error(`Status ${status}.`);
  if (outcome === "unmarked") throw new Error("The answer did not come through edgestash.");
  if (detail?.startsWith("redis-")) throw new Error(`Not stored: ${detail}.`);
  return outcome === "not stored" && detail ? `${outcome} (${detail})` : outcome;
}

export async function fetchAll(
  urls: URL[],
  headers: Record<string, string>,
  concurrency: number,
): Promise<Summary> {
  const summary: Summary = { total: urls.length, outcomes: {}, failures: [] };
  // It draws on stderr, and only if that is a terminal. `linewrap` leaves the terminal's mode alone.
  const bar = new progress.SingleBar({
    format: "{bar} {value}/{total}, {eta_formatted} left",
    clearOnComplete: true,
    linewrap: true,
  });
  async function fetchOne(url: URL) {
    const outcome = await outcomeOf(url, headers).catch((error) => {
      summary.failures.push({ url: url.href, reason: messageOf(error) });
      return "failed";
    });
    summary.outcomes[outcome] = (summary.outcomes[outcome] ?? 0) + 1;
    bar.increment();
  }
  bar.start(urls.length, 0);
  await pMap(urls, fetchOne, { concurrency }).finally(() => bar.stop());
  return summary;
}
