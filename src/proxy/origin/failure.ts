import type { UpstreamError } from "../../cache/request.ts";
import { type Answer, answer, type Report } from "../../http/cache-status.ts";
import { approveReadPreflight, readableAcrossOrigins } from "../../http/cors.ts";
import { problem } from "../../http/problem.ts";
import type { RequestContext } from "../runtime.ts";

/** The 502 or 504 for an origin that gave no answer. */
export function originFailure(
  { runtime, request }: RequestContext,
  { reason }: UpstreamError,
  report: Omit<Report, "source">,
): Answer {
  runtime.signals.error("origin", reason);
  const response =
    approveReadPreflight(request) ??
    (reason === "timeout"
      ? problem(504, "The origin did not answer in time.")
      : problem(502, "The origin could not be reached, or its answer broke off."));
  return answer(readableAcrossOrigins(response, request.headers), {
    ...report,
    source: "origin",
    detail: report.detail ?? `origin-${reason}`,
  });
}
