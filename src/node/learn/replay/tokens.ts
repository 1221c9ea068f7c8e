// A recording has no keys, so a JWT is taken at its word.
import type { JWTPayload } from "jose";
import { decodeJwt } from "jose/jwt/decode";
import type { IdentityRule } from "../../../config/identity-schema.ts";
import type { Settings } from "../../../config/schema.ts";
import { JwtVerifier } from "../../../identity/jwt.ts";
import { SECOND } from "../../../util/units.ts";
import { remember } from "../remember.ts";

export const tokenOf = (credential: string): string => credential.replace(/^bearer +/i, "");

/** Undefined unless the Worker would take it for a JWT, which it does under no scheme but `Bearer`. */
export function claimsOf(credential: string): JWTPayload | undefined {
  if (!tokenOf(credential).startsWith("eyJ")) return undefined;
  try {
    return decodeJwt(tokenOf(credential));
  } catch {
    return undefined;
  }
}

type Reader = ReturnType<JwtVerifier["reader"]>;

/** One serves every replay of a recording, and forgets no token. */
export class TrustingVerifier extends JwtVerifier {
  readonly #expiries = new Map<string, number>();
  readonly #readers = new Map<string, Map<string, Reader>>();

  constructor({ ignoreClaims }: Settings["jwt"]) {
    super({ ignoreClaims }, undefined, { error() {}, fault() {}, retried() {} });
  }

  /** For the caller to compare with the recording's clock. By today's, every token has expired. */
  expiryOf(credential: string): number {
    return remember(this.#expiries, credential, () => (claimsOf(credential)?.exp ?? Infinity) * SECOND);
  }

  override reader(credential: string, rule: IdentityRule, audience: "user" | "tenant"): Reader {
    const kind = `${audience} ${rule.header} ${rule.cookie} ${rule.user} ${rule.tenant}`;
    const readers = remember(this.#readers, kind, () => new Map<string, Reader>());
    return remember(readers, credential, () => super.reader(credential, rule, audience));
  }

  protected override async verifyToken(token: string) {
    const claims = decodeJwt(token);
    if (typeof claims.exp !== "number") throw new Error("The Worker takes no token without an expiry.");
    return { payload: { ...claims, exp: Number.MAX_SAFE_INTEGER }, protectedHeader: { alg: "HS256" } };
  }
}
