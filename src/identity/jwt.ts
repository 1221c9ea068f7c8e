import type { JWTPayload, JWTVerifyGetKey, JWTVerifyOptions } from "jose";
import { createRemoteJWKSet } from "jose/jwks/remote";
import { jwtVerify } from "jose/jwt/verify";
import { JWKS_ALGORITHMS, type Settings } from "../config/schema.ts";
import { BoundedMap } from "../util/bounded-map.ts";
import { digest, utf8 } from "../util/bytes.ts";
import { asName, canonical, isInexact } from "../util/json.ts";
import type { Log } from "../util/log.ts";
import { MB, MINUTE, SECOND } from "../util/units.ts";
import type { Identity, Unknown } from "./identity.ts";

interface ClaimRule {
  claim: string;
  shared: boolean;
}

interface Verified {
  claims: JWTPayload;
  /** When it expires, or sooner where its key might be withdrawn. */
  trustedUntil: number;
  identities: Map<ClaimRule, Identity | Unknown>;
}

const JWKS_TRUST_MS = 5 * MINUTE;
const JWKS_TIMEOUT_MS = 2 * SECOND;
const JWKS_REST_MS = 5 * SECOND;

const holdsInexact = (value: unknown): boolean =>
  typeof value === "object" && value !== null ? Object.values(value).some(holdsInexact) : isInexact(value);

/** A claim by its whole name, as in `https://example.com/org`, or else by a dotted path. */
function claimValue(claims: JWTPayload, name: string): unknown {
  const step = (from: unknown, key: string) =>
    Object.hasOwn(Object(from), key) ? Object(from)[key] : undefined;
  return step(claims, name) ?? name.split(".").reduce(step, claims);
}

/** Claims that differ between two tokens of one session. The last three are Microsoft Entra's. */
const PER_TOKEN = ["iat", "nbf", "exp", "jti", "uti", "aio", "rh"];

function identityOf(claims: JWTPayload, { claim, shared }: ClaimRule): Identity | Unknown {
  const namespace = asName(claimValue(claims, claim));
  // The claim that names the namespace always counts, or two namespaces would share a reader.
  const counts = (name: string) => !PER_TOKEN.includes(name) || `${claim}.`.startsWith(`${name}.`);
  const lasting = Object.fromEntries(Object.entries(claims).filter(([name]) => counts(name)));
  // Two ids beyond 2^53 can parse to the same number, and would share a reader.
  if (namespace === undefined || (!shared && holdsInexact(lasting))) return "bad-credential";
  const reader = shared
    ? digest("tenant", claim, namespace, claims.iss)
    : digest("user", claim, canonical(lasting));
  return { reader, namespace, nameable: false };
}

/** Verifies bearer JWTs. A signature is checked once; the expiry, at every request. */
export class JwtVerifier {
  readonly #verified = new BoundedMap<Verified>({ maxEntries: 5000, maxBytes: 4 * MB, policy: "lru" });
  readonly #options: JWTVerifyOptions;
  readonly #secret: string | undefined;
  readonly #keySet: ReturnType<typeof createRemoteJWKSet> | undefined;
  readonly #log: Log;
  #hmacKey: CryptoKey | undefined;
  #keySetRestsUntil = 0;

  constructor(
    { jwksUrl, issuer, audience, algorithms }: Settings["jwt"],
    secret: string | undefined,
    log: Log,
  ) {
    this.#secret = secret;
    this.#log = log;
    this.#keySet = jwksUrl
      ? createRemoteJWKSet(new URL(jwksUrl), { timeoutDuration: JWKS_TIMEOUT_MS })
      : undefined;
    // Each key is good for its own kind of algorithm only, so a public key can never serve as an HMAC secret.
    const possible = [...(secret ? ["HS256"] : []), ...(jwksUrl ? JWKS_ALGORITHMS : [])];
    const allowed = possible.filter((name) => algorithms?.includes(name) ?? true);
    this.#options = { algorithms: allowed, issuer, audience, requiredClaims: ["exp"] };
  }

  /** Whether any token could pass. */
  get usable(): boolean {
    return Boolean(this.#options.algorithms?.length);
  }

  identify(authorization: string | null, rule: ClaimRule): Identity | Unknown | Promise<Identity | Unknown> {
    if (!authorization) return "no-credential";
    const known = this.#verified.get(authorization);
    if (known && Date.now() < known.trustedUntil) return this.#under(known, rule);
    return this.#verify(authorization).then((verified) =>
      verified ? this.#under(verified, rule) : "bad-credential",
    );
  }

  #under({ claims, identities }: Verified, rule: ClaimRule): Identity | Unknown {
    const identity = identities.get(rule) ?? identityOf(claims, rule);
    identities.set(rule, identity);
    return identity;
  }

  async #verify(authorization: string): Promise<Verified | undefined> {
    const token = /^bearer +([\w.-]+)$/i.exec(authorization)?.[1];
    // Any failure has the same outcome: the origin decides.
    const result = token && (await jwtVerify(token, this.#key, this.#options).catch(() => undefined));
    if (!result) return undefined;
    const rotates = result.protectedHeader.alg !== "HS256";
    const expiresAt = (result.payload.exp ?? 0) * SECOND;
    const trustedUntil = rotates ? Math.min(expiresAt, Date.now() + JWKS_TRUST_MS) : expiresAt;
    const verified = { claims: result.payload, trustedUntil, identities: new Map() };
    this.#verified.set(authorization, verified, 2 * authorization.length + 600);
    return verified;
  }

  readonly #key: JWTVerifyGetKey = async (header, token) => {
    if (header.alg === "HS256") {
      const algorithm = { name: "HMAC", hash: "SHA-256" };
      this.#hmacKey ??= await crypto.subtle.importKey("raw", utf8(this.#secret ?? ""), algorithm, false, [
        "verify",
      ]);
      return this.#hmacKey;
    }
    if (!this.#keySet) throw new Error("no key set");
    // While the key set is down, a request must not wait for it each time. Keys already fetched still work.
    if (Date.now() < this.#keySetRestsUntil && !this.#keySet.fresh) throw new Error("the key set is resting");
    try {
      return await this.#keySet(header, token);
    } catch (error) {
      if (!/^ERR_JWKS_(NO|MULTIPLE)_MATCHING/.test(Object(error).code)) {
        this.#keySetRestsUntil = Date.now() + JWKS_REST_MS;
        this.#log.error("jwks", "the key set could not be fetched or read");
      }
      throw error;
    }
  };
}
