// The way of a proxied request: route, classify, then read, write or pass.
import { UpstreamError } from "../cache/request.ts";
import { type Answer, amended } from "../http/cache-status.ts";
import { isRead } from "../http/methods.ts";
import { problem } from "../http/problem.ts";
import { ON_WORKERD } from "../util/platform.ts";
import { classify, route } from "./classify.ts";
import { watchingCookies } from "./identity/cookie-changes.ts";
import type { Intent } from "./intent.ts";
import { originFailure } from "./origin/failure.ts";
import { untouched } from "./origin/forward.ts";
import { read } from "./read/read.ts";
import { labelOf } from "./routed-url.ts";
import type { RequestContext } from "./runtime.ts";
import { write } from "./write/write.ts";

export async function handle(context: RequestContext): Promise<Response> {
  const { request, runtime } = context;
  const { method } = request;
  const startedAt = Date.now();
  const routed = route(context);
  if (routed.reserved) return problem(404, "There is no such route under /_cache/.");

  const classified = classify(context, routed);
  const intent = classified instanceof Promise ? await classified : classified;
  let answer: Answer;
  try {
    answer = await carryOut(context, intent);
  } catch (error) {
    if (!(error instanceof UpstreamError)) throw error;
    answer = originFailure(context, error, { outcome: "pass", fwd: isRead(method) ? "miss" : "method" });
  }
  const { response, report } =
    isRead(method) && hasBody(request) ? amended(answer, { detail: "body-dropped" }) : answer;
  const ms = Date.now() - startedAt;
  if (runtime.settings.serverTiming)
    response.headers.append("server-timing", `edgestash;desc="${report.outcome} ${report.source}";dur=${ms}`);
  runtime.signals.request(labelOf(method, intent.routed), response.status, report, ms);
  return response;
}

function carryOut(context: RequestContext, intent: Intent): Promise<Answer> {
  if (intent.kind === "write") return write(context, intent);
  const answering =
    intent.kind === "read"
      ? read(context, intent)
      : untouched(context, intent.routed, intent.fwd, intent.reason, intent.body);
  return context.runtime.settings.identity.length > 0
    ? watchingCookies(context, intent.routed, answering)
    : answering;
}

/** A Worker cannot send a GET or a HEAD with a body. Only workerd gives such a request a `body`, which is quick to see. */
const hasBody = (request: Request) =>
  (!ON_WORKERD || request.body !== null) &&
  (request.headers.has("transfer-encoding") || Number(request.headers.get("content-length")) > 0);
