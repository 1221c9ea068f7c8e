// Credentials that follow one another share their entries, in one direction: each reads what it or an older one has
// filled. Otherwise a token that was revoked at a sign-out would read what its user's next token fills.
import type { JWTPayload } from "jose";
import type { Succession } from "../cache/key/address.ts";
import { digest } from "../util/bytes.ts";

/**
 * For a JWT. Two that were issued in the same second have no order, so their `jti` must be equal. `shared`: the entry
 * is a tenant's, and the other token as a rule a teammate's.
 */
export function tokenSuccession({ iat = 0, exp = 0, jti }: JWTPayload, shared: boolean): Succession {
  const own = `${iat} ${exp} ${shared || jti === undefined ? "" : digest(jti).slice(0, 8)}`;
  return {
    own,
    follows(filledBy) {
      if (filledBy === own) return true;
      const [itsIat = 0, itsExp = 0] = filledBy.split(" ", 2).map(Number);
      return itsIat < iat || (itsIat === iat && itsExp < exp);
    },
  };
}

/** An entry that an older cookie than these filled is fetched again. */
const MAX_EARLIER = 64;

const short = (credential: string) => credential.slice(0, 8);

/** For a session's credential, by its digest. `earlier` are those that it was issued in place of. */
export function sessionSuccession(credential: string, earlier: readonly string[]): Succession {
  const own = short(credential);
  return { own, follows: (filledBy) => filledBy === own || earlier.includes(filledBy) };
}

/** The `earlier` of a credential that is issued in place of this one. */
export const succeeding = (credential: string, earlier: readonly string[]): string[] =>
  [...earlier, short(credential)].slice(-MAX_EARLIER);
