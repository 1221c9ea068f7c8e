// A browser hides an answer without CORS fields from a page on another origin, which then cannot tell why it failed.
import type { ReadonlyHeaders } from "./fields.ts";

/** Lets the page that asked read an error of ours. Those hold nothing that depends on a credential. */
export function readableAcrossOrigins(response: Response, request: ReadonlyHeaders): Response {
  const origin = request.get("origin");
  if (origin === null) return response;
  const { headers } = response;
  headers.set("access-control-allow-origin", origin);
  headers.set("access-control-allow-credentials", "true");
  headers.set("access-control-expose-headers", "cache-status, retry-after");
  headers.append("vary", "origin");
  return response;
}

/**
 * Approves, for once, the preflight of a read that the origin could not answer. The read's own answer is then an
 * error of ours, or has the origin's CORS fields. A write is never approved: it would take effect unread.
 */
export function approveReadPreflight({ method, headers }: Request): Response | undefined {
  const wanted = headers.get("access-control-request-method");
  if (method !== "OPTIONS" || !headers.has("origin") || (wanted !== "GET" && wanted !== "HEAD"))
    return undefined;
  return new Response(null, {
    status: 204,
    headers: {
      "access-control-allow-methods": wanted,
      "access-control-allow-headers": headers.get("access-control-request-headers") ?? "",
      "access-control-max-age": "0",
      "cache-control": "no-store",
    },
  });
}
