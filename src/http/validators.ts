import { parseDate } from "./date.ts";
import type { ReadonlyHeaders } from "./fields.ts";

const opaque = (tag: string) => tag.trim().replace(/^W\//, "");

/** The members of an `If-None-Match` list. A backslash is no escape in an entity tag. */
export const entityTags = (list: string): string[] => list.match(/(?:W\/)?"[^"]*"|[^\s,]+/g) ?? [];

/** Weak comparison against such a list. */
export function matchesAny(list: string, etag: string | null): boolean {
  if (list === etag || list.trim() === "*") return true;
  if (etag === null) return false;
  const wanted = opaque(etag);
  return entityTags(list).some((tag) => opaque(tag) === wanted);
}

/** Whether the client already has this response (RFC 9110, 13.2.2; RFC 9111, 4.3.2). */
export function notModified(
  request: ReadonlyHeaders,
  status: number,
  response: Headers,
  now: number,
): boolean {
  if (status < 200 || status > 299) return false;
  const tags = request.get("if-none-match");
  if (tags !== null) return matchesAny(tags, response.get("etag"));
  const since = parseDate(request.get("if-modified-since"), now);
  if (since === undefined) return false;
  const modified = parseDate(response.get("last-modified") ?? response.get("date"), now);
  return modified !== undefined && modified <= since;
}

/** Whether `If-Range` lets a range be served: it takes a strong validator (RFC 9110, 13.1.5 and 8.8.2.2). */
export function rangeApplies(ifRange: string | null, response: Headers, now: number): boolean {
  if (ifRange === null) return true;
  if (ifRange.startsWith('"')) return ifRange === response.get("etag");
  const modified = parseDate(response.get("last-modified"), now);
  const date = parseDate(response.get("date"), now) ?? 0;
  return modified !== undefined && modified === parseDate(ifRange, now) && date - modified >= 1000;
}

/** Fields that describe the stored bytes, which a 304 cannot change (RFC 9111, 3.2). */
const BOUND_TO_BODY = new Set([
  "content-digest",
  "content-encoding",
  "content-length",
  "content-md5",
  "content-range",
  "etag",
]);

/** The stored fields, updated by those of a 304. */
export function freshen(stored: Headers, update: Headers): Headers {
  const merged = new Headers(stored);
  merged.delete("date");
  const fields = [...update].filter(([name]) => !BOUND_TO_BODY.has(name));
  for (const [name] of fields) merged.delete(name);
  for (const [name, value] of fields) merged.append(name, value);
  return merged;
}

/** Removes what describes a body, for a response that has none. */
export function dropBodyFields(headers: Headers): void {
  for (const name of [...BOUND_TO_BODY, "content-type", "content-language"]) {
    if (name !== "etag") headers.delete(name);
  }
}
