// The POST of a `cacheBody` route.
import { mediaType } from "../http/fields.ts";
import { bodyKind } from "../http/graphql.ts";
import { isSafe } from "../http/methods.ts";
import { Problem } from "../http/problem.ts";
import { MAX_BODY_WAIT_MS, MAX_QUERY_BYTES } from "../limits.ts";
import { digest, digestBytes } from "../util/bytes.ts";
import { collect } from "../util/collect.ts";
import type { Query } from "./plan.ts";
import type { Site } from "./site.ts";
import type { WriteOptions } from "./write.ts";

/** The method that the origin may take this request for, in place of its own. */
export function methodOverride(headers: Headers): string | undefined {
  const names = ["x-http-method-override", "x-http-method", "x-method-override"];
  return names.map((name) => headers.get(name)?.toUpperCase()).find(Boolean);
}

/** Reads the body, and tells a read from what has to go the way of a write. */
export async function readQuery(request: Request, site: Site): Promise<Query | WriteOptions> {
  const { headers } = request;
  // A read loses this header on its way, and a DELETE would become a search.
  const override = methodOverride(headers);
  if (override) return { doubt: isSafe(override) ? "method-override" : undefined };
  const limits = { maxBytes: MAX_QUERY_BYTES, waitMs: MAX_BODY_WAIT_MS };
  const collected = await collect(request, limits).catch(() => {
    throw new Problem(400, "The body broke off.");
  });
  if ("overflow" in collected) return { body: collected.stream, doubt: `request-${collected.overflow}` };
  const body = collected.bytes;
  // What we cannot read as the origin will could be a mutation.
  const legible = !headers.has("content-encoding") && !body.includes(0);
  const kind = legible ? bodyKind(mediaType(headers), new TextDecoder().decode(body), site.search) : "opaque";
  if (kind === "mutation") return { body };
  if (kind === "opaque") return { body, doubt: "opaque-body" };
  return {
    body,
    digest: digest("POST", headers.get("content-type"), await digestBytes(body)),
  };
}
