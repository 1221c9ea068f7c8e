// The POST of a `cacheBody` route.
import { mediaType } from "../http/fields.ts";
import { bodyKind } from "../http/graphql.ts";
import { isSafe, methodOverride } from "../http/methods.ts";
import { Problem } from "../http/problem.ts";
import { MAX_BODY_WAIT_MS, MAX_QUERY_BYTES } from "../limits.ts";
import { digest, digestBytes } from "../util/bytes.ts";
import { collect } from "../util/collect.ts";
import type { Query } from "./plan.ts";
import type { RoutedUrl } from "./routed-url.ts";
import type { WriteOptions } from "./write.ts";

/** Reads the body, and tells a read from what has to go the way of a write. */
export async function readQuery(request: Request, routed: RoutedUrl): Promise<Query | WriteOptions> {
  const { headers } = request;
  // A read loses this header on its way, and a DELETE would become a search.
  const override = methodOverride(headers);
  if (override) return { doubt: isSafe(override) ? "method-override" : undefined };
  const limits = { maxBytes: MAX_QUERY_BYTES, waitMs: MAX_BODY_WAIT_MS };
  const collected = await collect(request, limits).catch(() => {
    throw new Problem(400, "The body broke off.");
  });
  if ("overflow" in collected)
    return {
      body: collected.stream,
      doubt: collected.overflow === "too-large" ? "request-too-large" : "request-too-slow",
    };
  const body = collected.bytes;
  // What we cannot read as the origin will could be a mutation.
  const legible = !headers.has("content-encoding") && !body.includes(0);
  const kind = legible
    ? bodyKind(mediaType(headers), new TextDecoder().decode(body), routed.search)
    : "opaque";
  if (kind === "mutation") return { body };
  if (kind === "opaque") return { body, doubt: "opaque-body" };
  return {
    body,
    digest: digest("POST", headers.get("content-type"), await digestBytes(body)),
  };
}
