// The POST of a `cacheBody` route.
import { mediaType } from "../http/fields.ts";
import { isSafe, methodOverride } from "../http/methods.ts";
import { Problem } from "../http/problem.ts";
import { MAX_BODY_WAIT_MS, MAX_QUERY_BYTES } from "../limits.ts";
import { bodyKind } from "../protocols/cache-body.ts";
import { digest, digestBytes } from "../util/bytes.ts";
import { type Collected, collect } from "../util/collect.ts";
import type { Intent } from "./intent.ts";
import type { RoutedUrl } from "./routed-url.ts";

export function brokeOff(): never {
  throw new Problem(400, "The body broke off.");
}

/** The body of a POST that may be a read. */
export const collectQuery = (request: Request): Promise<Collected> =>
  collect(request, { maxBytes: MAX_QUERY_BYTES, waitMs: MAX_BODY_WAIT_MS }).catch(brokeOff);

export const overflowReason = ({ overflow }: { overflow: string }) =>
  overflow === "too-large" ? "request-too-large" : "request-too-slow";

/** Reads the body, and tells a read from what has to go the way of a write. */
export async function cacheBodyIntent(request: Request, routed: RoutedUrl): Promise<Intent> {
  const { headers } = request;
  const write = { kind: "write", routed } as const;
  // A read loses this header on its way, and a DELETE would become a search.
  const override = methodOverride(headers);
  if (override) return { ...write, doubt: isSafe(override) ? "method-override" : undefined };
  const collected = await collectQuery(request);
  if ("overflow" in collected) return { ...write, body: collected.stream, doubt: overflowReason(collected) };
  const body = collected.bytes;
  // What we cannot read as the origin will could be a mutation.
  const legible = !headers.has("content-encoding") && !body.includes(0);
  const kind = legible
    ? bodyKind(mediaType(headers), new TextDecoder().decode(body), routed.search)
    : "opaque";
  if (kind === "mutation") return { ...write, body };
  if (kind === "opaque") return { ...write, body, doubt: "opaque-body" };
  if (routed.match?.route.bypass) return { ...write, body, doubt: "route" };
  return {
    kind: "read",
    routed,
    body,
    key: digest("POST", headers.get("content-type"), await digestBytes(body)),
  };
}
