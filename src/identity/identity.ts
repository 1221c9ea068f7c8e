import type { Reader } from "../cache/key/address.ts";
import type { Match } from "../config/routes.ts";

/** Who is asking, as far as one route is concerned. */
export type Identity = Reader;

/** Why a request has no identity on a route that needs one. */
export type Unknown = "no-credential" | "bad-credential" | "nobody" | "no-tenant" | "identity-unavailable";

/** Which of the two kinds of route that `identity` serves. */
export type Audience = "user" | "tenant";

export function audienceOf(match: Match | undefined): Audience | undefined {
  const namespace = match?.route.namespace;
  return namespace === "user" || namespace === "tenant" ? namespace : undefined;
}

/** Whom a credential belongs to. */
export interface Names {
  user: string;
  tenants: string[];
}

export const namespacesOf = ({ user, tenants }: Names): string[] => [...new Set([user, ...tenants])];

/** The holder of one of a write's credentials. */
export type Writer =
  /** By a token or a lookup, or else by the last lookup that gave names. */
  | { kind: "named"; names: Names }
  /** The origin knows nobody by this credential. */
  | { kind: "nobody" }
  /** The origin may know somebody by it, and we cannot find out whom. */
  | { kind: "unknown" };

export const NOBODY: Writer = { kind: "nobody" };
export const UNKNOWN: Writer = { kind: "unknown" };

export const named = (names: Names | null): Writer => (names ? { kind: "named", names } : NOBODY);

/** Whether two lookups have both named somebody, in different tenants. */
export const hasMoved = (before: Names | null | undefined, after: Names | null | undefined): boolean =>
  Boolean(before && after) && JSON.stringify(before?.tenants) !== JSON.stringify(after?.tenants);
