/** Who is asking, as far as one route is concerned. */
export interface Identity {
  /** A digest of all that decides what they may read. Only requests with the same one share an entry. */
  reader: string;
  /** The names that a purge knows their entries by. They grant nothing. */
  namespaces: readonly string[];
  /** Whether the origin may give the namespace another name. */
  nameable: boolean;
  /** Under `identity`: where the credential is that `reader` already stands for. */
  rule?: { cookie?: string | undefined; header?: string | undefined };
}

/** Why a request has no identity on a route that needs one. */
export type Unknown = "no-credential" | "bad-credential" | "nobody" | "no-tenant" | "identity-unavailable";

/** Whom a credential belongs to. */
export interface Names {
  user: string;
  tenants: string[];
}

export const namespacesOf = ({ user, tenants }: Names): string[] => [...new Set([user, ...tenants])];
