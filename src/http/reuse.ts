// Whether a stored response may answer a request (RFC 9111, 4 and 5.2.1; RFC 5861).
import { type Directives, deltaMs } from "./directives.ts";
import type { Terms } from "./terms.ts";

/** `refresh`: serve it and renew it in the background. `refused`: fresh, but not enough for this request. */
export type Usability = "fresh" | "refresh" | "stale" | "refused";

function allowsStale(terms: Terms, allowance: string | undefined, now: number): boolean {
  if (allowance === undefined || !terms.mayBeStale) return false;
  return now - terms.staleAt <= (allowance === "" ? Number.POSITIVE_INFINITY : (deltaMs(allowance) ?? 0));
}

function tooOldFor(terms: Terms, wishes: Directives, now: number): boolean {
  const maxAge = deltaMs(wishes.get("max-age"));
  const minFresh = deltaMs(wishes.get("min-fresh"));
  return (
    wishes.has("no-cache") ||
    (maxAge !== undefined && now - terms.bornAt >= maxAge) ||
    (minFresh !== undefined && terms.staleAt - now < minFresh)
  );
}

export function usability(terms: Terms, wishes: Directives, now: number): Usability {
  const fresh = now < terms.staleAt;
  if (wishes.size > 0 && tooOldFor(terms, wishes, now)) return fresh ? "refused" : "stale";
  if (fresh) return "fresh";
  if (now < terms.refreshBy && !wishes.has("max-age")) return "refresh";
  return allowsStale(terms, wishes.get("max-stale"), now) ? "fresh" : "stale";
}

/** `error`: the origin answered 500, 502, 503 or 504. `unreachable`: it gave no whole answer. */
export type Failure = "error" | "unreachable";

export const isErrorStatus = (status: number): boolean => status === 500 || (status >= 502 && status <= 504);

/** Whether a status tells of the resource, and not just of one request or of a passing fault. */
export const tellsOfResource = (status: number): boolean =>
  status < 500 && ![206, 304, 400, 408, 412, 413, 414, 416, 429, 431].includes(status);

/** Whether the stored response may stand in for a failure. */
export function rescues(terms: Terms, failure: Failure, wishes: Directives, now: number): boolean {
  if (wishes.has("no-cache")) return false;
  return (
    now < terms.rescueBy ||
    (failure === "unreachable" && now < terms.graceBy) ||
    allowsStale(terms, wishes.get("stale-if-error") || undefined, now)
  );
}

/** Whether a write's failure says that the client's copy, which may have come from us, is not the origin's. */
export const disprovesCopy = (status: number): boolean => status === 409 || status === 412;
