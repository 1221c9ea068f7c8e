import { type Answer, answer, type Report } from "../http/cache-status.ts";
import { parseSetCookie } from "../http/cookies.ts";
import { accepts } from "../http/encodings.ts";
import type { Reason } from "../http/reasons.ts";
import { forwardedHeaders } from "./headers.ts";
import type { Outbound } from "./origin.ts";
import type { RoutedUrl } from "./routed-url.ts";
import type { RequestContext } from "./runtime.ts";

export const wantsWebSocket = (headers: Headers): boolean =>
  headers.get("upgrade")?.toLowerCase() === "websocket";

/** A request's headers for the origin, credentials included. */
export function headersToForward({ request, runtime }: RequestContext, routed: RoutedUrl): Headers {
  const read = request.method === "GET" || request.method === "HEAD";
  const credentials = runtime.routes.credentials.headers;
  return forwardedHeaders(request, routed.address, { credentials, read, anonymous: false });
}

/** Sends a request on with its credentials, its whole query and its body. Rejects with an `UpstreamError`. */
export function forward(
  context: RequestContext,
  routed: RoutedUrl,
  overrides: Partial<Outbound> = {},
): Promise<Response> {
  const { request, runtime } = context;
  const { method } = request;
  const headers = headersToForward(context, routed);
  if (wantsWebSocket(request.headers)) headers.set("upgrade", "websocket");
  // A body that we are to read must come in an encoding that we can.
  if (overrides.decode)
    headers.set("accept-encoding", accepts(headers.get("accept-encoding"), "gzip") ? "gzip" : "identity");
  const target = routed.address.path + routed.search;
  const body = method === "GET" || method === "HEAD" ? null : request.body;
  return runtime.origin.send({ method, target, headers, body, ...overrides });
}

/** Hands the origin's response to the client. */
export function passOn(response: Response, routed: RoutedUrl, report: Omit<Report, "source">): Answer {
  response.headers.delete("cache-namespace");
  routed.relocation?.apply(response.headers);
  return answer(response, { ...report, source: "origin" });
}

/** A request that the cache has nothing to do with. */
export async function untouched(
  context: RequestContext,
  routed: RoutedUrl,
  fwd: "bypass" | "method",
  detail?: Reason,
  body?: BodyInit,
): Promise<Answer> {
  return passOn(await forward(context, routed, body === undefined ? {} : { body }), routed, {
    outcome: "pass",
    fwd,
    detail,
  });
}

/** Adds the cookies that identity lookups set. Where the response sets one of the same name, its own is the later. */
export function withLookupCookies<T extends Answer>(
  answer: T,
  { relocation }: RoutedUrl,
  lines: readonly string[],
): T {
  if (lines.length === 0) return answer;
  const { headers } = answer.response;
  const own = headers.getSetCookie().map((line) => parseSetCookie(line)[0]);
  const added = new Headers();
  for (const [name, line] of new Map(lines.map((line) => [parseSetCookie(line)[0], line]))) {
    if (!own.includes(name)) added.append("set-cookie", line);
  }
  relocation?.apply(added);
  for (const line of added.getSetCookie()) headers.append("set-cookie", line);
  return answer;
}
