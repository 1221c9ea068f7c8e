// The way of a proxied request: route, identify, then read, write or pass.
import { UpstreamError } from "../cache/request.ts";
import { type Answer, withDetail } from "../http/cache-status.ts";
import { isSafe } from "../http/methods.ts";
import { problem } from "../http/problem.ts";
import { originFailure } from "./failure.ts";
import { untouched } from "./forward.ts";
import { readQuery } from "./query.ts";
import { read } from "./read.ts";
import { labelOf, type RoutedUrl } from "./routed-url.ts";
import type { RequestContext } from "./runtime.ts";
import { write } from "./write.ts";

const isRead = (method: string) => method === "GET" || method === "HEAD";

export async function handle(context: RequestContext): Promise<Response> {
  const { request, runtime, mount } = context;
  const { method, url } = request;
  const startedAt = Date.now();
  const routed = isRead(method)
    ? runtime.urls.ofRead(url, mount)
    : runtime.urls.of(method, new URL(url), mount);
  if (routed.reserved) return problem(404, "There is no such route under /_cache/.");

  let answer: Answer;
  try {
    answer = await dispatch(context, routed);
  } catch (error) {
    if (!(error instanceof UpstreamError)) throw error;
    answer = originFailure(context, error, { outcome: "pass", fwd: isRead(method) ? "miss" : "method" });
  }
  const { response, report } =
    isRead(method) && hasBody(request.headers) ? withDetail(answer, "body-dropped") : answer;
  const ms = Date.now() - startedAt;
  if (runtime.settings.serverTiming)
    response.headers.append("server-timing", `edgestash;desc="${report.outcome} ${report.source}";dur=${ms}`);
  runtime.signals.request(labelOf(method, routed), response.status, report, ms);
  return response;
}

function dispatch(context: RequestContext, routed: RoutedUrl): Promise<Answer> {
  const { method } = context.request;
  if (isRead(method)) return read(context, routed);
  if (isSafe(method)) return untouched(context, routed, "method");
  return method === "POST" && routed.match?.route.cacheBody
    ? readOrWrite(context, routed)
    : write(context, routed);
}

async function readOrWrite(context: RequestContext, routed: RoutedUrl): Promise<Answer> {
  const query = await readQuery(context.request, routed);
  if (!("digest" in query)) return write(context, routed, query);
  if (routed.match?.route.bypass) return write(context, routed, { body: query.body, doubt: "route" });
  return read(context, routed, query);
}

/** A Worker cannot send a GET or a HEAD with a body. */
const hasBody = (headers: Headers) =>
  headers.has("transfer-encoding") || Number(headers.get("content-length")) > 0;
