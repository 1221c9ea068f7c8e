import { type Answer, answer, type Report } from "../http/cache-status.ts";
import { forwardedHeaders } from "./headers.ts";
import type { Outbound } from "./origin.ts";
import type { Call } from "./runtime.ts";
import type { Site } from "./site.ts";

export const wantsWebSocket = (headers: Headers): boolean =>
  headers.get("upgrade")?.toLowerCase() === "websocket";

/** Sends a request on with its credentials, its whole query and its body. Rejects with a `SourceError`. */
export function forward(
  { request, runtime }: Call,
  site: Site,
  overrides: Partial<Outbound> = {},
): Promise<Response> {
  const { method } = request;
  const read = method === "GET" || method === "HEAD";
  const credentials = runtime.routes.credentials.headers;
  const headers = forwardedHeaders(request.headers, site.address, { credentials, read, anonymous: false });
  if (wantsWebSocket(request.headers)) headers.set("upgrade", "websocket");
  // A body that we are to read must come in an encoding that we can.
  if (overrides.decode) headers.set("accept-encoding", "gzip");
  const target = site.address.path + site.search;
  return runtime.origin.send({ method, target, headers, body: read ? null : request.body, ...overrides });
}

/** Hands the origin's response to the client. */
export function passOn(response: Response, report: Omit<Report, "source">): Answer {
  response.headers.delete("cache-namespace");
  return answer(response, { ...report, source: "origin" });
}
