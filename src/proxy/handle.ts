// The way of a proxied request: route, identify, then read, write or pass.
import { UpstreamError } from "../cache/request.ts";
import { serveLeased } from "../cache/serve.ts";
import { type Answer, withDetail } from "../http/cache-status.ts";
import { isSafe } from "../http/methods.ts";
import { problem } from "../http/problem.ts";
import { originFailure } from "./failure.ts";
import { untouched, wantsWebSocket } from "./forward.ts";
import { planRead } from "./plan.ts";
import { readQuery } from "./query.ts";
import { read } from "./read.ts";
import { labelOf, type RoutedUrl } from "./routed-url.ts";
import type { RequestContext } from "./runtime.ts";
import { write } from "./write.ts";

const isRead = (method: string) => method === "GET" || method === "HEAD";

/** Not a promise for a hit under a lease, which needs no I/O. */
export function handle(context: RequestContext): Response | Promise<Response> {
  const { request, runtime, mount } = context;
  const { method, url } = request;
  const startedAt = Date.now();
  const routed = isRead(method)
    ? runtime.urls.ofRead(url, mount)
    : runtime.urls.of(method, new URL(url), mount);
  if (routed.reserved) return problem(404, "There is no such route under /_cache/.");

  const leased = isRead(method) && leasedHit(context, routed);
  if (leased) return finish(context, routed, leased, startedAt);
  return dispatch(context, routed).then(
    (answer) => finish(context, routed, answer, startedAt),
    (error) => {
      if (!(error instanceof UpstreamError)) throw error;
      const answer = originFailure(context, error, {
        outcome: "pass",
        fwd: isRead(method) ? "miss" : "method",
      });
      return finish(context, routed, answer, startedAt);
    },
  );
}

function leasedHit(context: RequestContext, routed: RoutedUrl): Answer | undefined {
  const route = routed.match?.route;
  const { audit } = context.runtime.settings;
  if (
    !route?.lease ||
    route.bypass ||
    audit.shadow ||
    audit.sample > 0 ||
    wantsWebSocket(context.request.headers)
  )
    return undefined;
  const { request, bypass } = planRead(context, routed, undefined);
  return bypass ? undefined : serveLeased(request);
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
const dropsBody = ({ method, headers }: Request) =>
  isRead(method) && (headers.has("transfer-encoding") || Number(headers.get("content-length")) > 0);

function finish(
  { request, runtime }: RequestContext,
  routed: RoutedUrl,
  answer: Answer,
  startedAt: number,
): Response {
  const { response, report } = dropsBody(request) ? withDetail(answer, "body-dropped") : answer;
  const ms = Date.now() - startedAt;
  if (runtime.settings.serverTiming)
    response.headers.append("server-timing", `edgestash;desc="${report.outcome} ${report.source}";dur=${ms}`);
  runtime.signals.request(labelOf(request.method, routed), response.status, report, ms);
  return response;
}
