import type { SourceError } from "../cache/read.ts";
import { type Answer, answer, type Report } from "../http/cache-status.ts";
import { problem } from "../http/problem.ts";
import type { Runtime } from "./runtime.ts";

/** The 502 or 504 for an origin that gave no answer. */
export function originFailure(
  { engine }: Runtime,
  { reason }: SourceError,
  report: Omit<Report, "source">,
): Answer {
  engine.signals.error("origin", reason);
  const response =
    reason === "timeout"
      ? problem(504, "The origin did not answer in time.")
      : problem(502, "The origin could not be reached, or its answer broke off.");
  return answer(response, { ...report, source: "origin", detail: report.detail ?? `origin-${reason}` });
}
