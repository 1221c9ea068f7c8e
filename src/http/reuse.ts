// Whether a stored response may answer a request (RFC 9111, 4 and 5.2.1; RFC 5861).
import { type Directives, deltaMs } from "./directives.ts";
import type { Freshness } from "./freshness.ts";

/** `refused`: fresh, but not enough for this request. */
export type Usability = "fresh" | "stale-while-revalidate" | "stale" | "refused";

function allowsStale(freshness: Freshness, allowance: string | undefined, now: number): boolean {
  if (allowance === undefined || !freshness.mayBeStale) return false;
  return now - freshness.staleAt <= (allowance === "" ? Number.POSITIVE_INFINITY : (deltaMs(allowance) ?? 0));
}

function tooOldFor(freshness: Freshness, directives: Directives, now: number): boolean {
  const maxAge = deltaMs(directives.get("max-age"));
  const minFresh = deltaMs(directives.get("min-fresh"));
  return (
    directives.has("no-cache") ||
    (maxAge !== undefined && now - freshness.bornAt >= maxAge) ||
    (minFresh !== undefined && freshness.staleAt - now < minFresh)
  );
}

export function usability(freshness: Freshness, directives: Directives, now: number): Usability {
  const fresh = now < freshness.staleAt;
  if (directives.size > 0 && tooOldFor(freshness, directives, now)) return fresh ? "refused" : "stale";
  if (fresh) return "fresh";
  if (now < freshness.refreshBy && !directives.has("max-age")) return "stale-while-revalidate";
  return allowsStale(freshness, directives.get("max-stale"), now) ? "fresh" : "stale";
}

/** `error`: the origin answered 500, 502, 503 or 504. `unreachable`: it gave no whole answer. */
export type Failure = "error" | "unreachable";

export const isErrorStatus = (status: number): boolean => status === 500 || (status >= 502 && status <= 504);

/** Whether a status tells of the resource, and not just of one request or of a passing fault. */
export const tellsOfResource = (status: number): boolean =>
  status < 500 && ![206, 304, 400, 408, 412, 413, 414, 416, 429, 431].includes(status);

/** Whether the stored response may stand in for a failure: stale-if-error. */
export function servesOnError(
  freshness: Freshness,
  failure: Failure,
  directives: Directives,
  now: number,
): boolean {
  if (directives.has("no-cache")) return false;
  return (
    now < freshness.rescueBy ||
    (failure === "unreachable" && now < freshness.graceBy) ||
    allowsStale(freshness, directives.get("stale-if-error") || undefined, now)
  );
}

/** Whether a write's failure says that the client's copy, which may have come from us, is not the origin's. */
export const disprovesCopy = (status: number): boolean => status === 409 || status === 412;

/** The refusal of a GET says nothing of a HEAD, which an upload's URL may well take. */
export const refusesOnlyGet = (method: string, status: number): boolean =>
  method === "HEAD" && (status === 405 || status === 501);

export const isRedirect = (status: number): boolean => status >= 300 && status < 400 && status !== 304;

export const isBodiless = (status: number): boolean => status === 204 || status === 205 || status === 304;
