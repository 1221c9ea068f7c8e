import { type Answer, answer, type Report } from "../http/cache-status.ts";
import { accepts } from "../http/encodings.ts";
import { forwardedHeaders } from "./headers.ts";
import type { Outbound } from "./origin.ts";
import type { Call } from "./runtime.ts";
import type { Site } from "./site.ts";

export const wantsWebSocket = (headers: Headers): boolean =>
  headers.get("upgrade")?.toLowerCase() === "websocket";

/** A request's headers for the origin, credentials included. */
export function headersToForward({ request, runtime }: Call, site: Site): Headers {
  const read = request.method === "GET" || request.method === "HEAD";
  const credentials = runtime.routes.credentials.headers;
  return forwardedHeaders(request, site.address, { credentials, read, anonymous: false });
}

/** Sends a request on with its credentials, its whole query and its body. Rejects with a `SourceError`. */
export function forward(call: Call, site: Site, overrides: Partial<Outbound> = {}): Promise<Response> {
  const { request, runtime } = call;
  const { method } = request;
  const headers = headersToForward(call, site);
  if (wantsWebSocket(request.headers)) headers.set("upgrade", "websocket");
  // A body that we are to read must come in an encoding that we can.
  if (overrides.decode)
    headers.set("accept-encoding", accepts(headers.get("accept-encoding"), "gzip") ? "gzip" : "identity");
  const target = site.address.path + site.search;
  const body = method === "GET" || method === "HEAD" ? null : request.body;
  return runtime.origin.send({ method, target, headers, body, ...overrides });
}

/** Hands the origin's response to the client. */
export function passOn(response: Response, site: Site, report: Omit<Report, "source">): Answer {
  response.headers.delete("cache-namespace");
  site.relocation?.apply(response.headers);
  return answer(response, { ...report, source: "origin" });
}
