// Every `detail` of `Cache-Status`, by the heading that it has in docs/http.md. A test holds that table to this one.
export const REASONS = {
  "Served from the cache": ["memory", "redis", "stale-while-revalidate", "soft-purged", "stale-if-error"],
  "Not stored": [
    "no-store",
    "private",
    "set-cookie",
    "authorization",
    "cookie",
    "no-freshness",
    "status",
    "vary-star",
    "stream",
    "too-large",
    "too-slow",
    "buffers-full",
    "encoded",
    "partial",
    "bad-groups",
    "too-many-groups",
    "graphql-errors",
    "handler-error",
    "uncacheable",
    "too-many-waiting",
  ],
  Bypassed: [
    "route",
    "websocket",
    "shadow",
    "no-credential",
    "bad-credential",
    "mutation",
    "no-namespace",
    "precondition",
    "range",
    "ambiguous-path",
    "redis-unavailable",
    "redis-refused",
  ],
  Writes: [
    "clear-failed",
    "opaque-body",
    "method-override",
    "request-too-large",
    "request-too-slow",
    "empty",
    "overlapped",
    "unlike-read",
  ],
  "Any GET or HEAD": ["body-dropped"],
  "Errors made here": [
    "origin-unreachable",
    "origin-timeout",
    "only-if-cached",
    "misconfigured",
    "internal-error",
  ],
} as const;

export type Reason = (typeof REASONS)[keyof typeof REASONS][number];

/** Why a response that was fetched is not stored. */
export type NotStored = (typeof REASONS)["Not stored"][number] | "empty";
