/** Who is asking. */
export interface Identity {
  /** A digest of all that decides what they may read. Only requests with the same one share an entry. */
  reader: string;
  /** The name that a purge knows them by. It grants nothing. */
  namespace: string;
  /** Whether the origin may give the namespace another name. */
  nameable: boolean;
}

/** Why a request has no identity on a route that needs one. */
export type Unknown = "no-credential" | "bad-credential";
