// Whom `identity` takes a request's sender for. It goes the proxy's way, but keeps no lookup's answer.
import { ALL, type Scope } from "../../cache/key/scopes.ts";
import type { IdentityRule } from "../../config/identity-schema.ts";
import { credentialAt } from "../../identity/credentials.ts";
import type { Identity, Names, Unknown } from "../../identity/identity.ts";
import { identityOn } from "../../identity/names.ts";
import { MAX_TENANTS } from "../../limits.ts";
import { Signals } from "../../observe/signals.ts";
import { sessionQuery } from "../../proxy/identity/query.ts";
import type { RoutedUrl } from "../../proxy/routed-url.ts";
import type { RequestContext } from "../../proxy/runtime.ts";
import { wholeOf } from "../../proxy/write/clears.ts";
import { decodeSession } from "../../store/session-format.ts";
import { SECOND } from "../../util/units.ts";
import type { CredentialPlace, ExplainedCaller } from "./explanation.ts";
import { checkStamps, readKeys } from "./stamps.ts";

type Use = "user" | "tenant" | "write";

/** The holder of one of a request's credentials. */
export interface Holder extends Pick<ExplainedCaller, "lookup"> {
  rule: IdentityRule;
  who: Identity | Unknown;
  /** Whom a write clears. Null: nobody. Undefined: it could not be found out. */
  names: Names | null | undefined;
  /** Why `who` is not known, if it is not. */
  cause: string;
}

/** Takes down what a lookup would log, which holds no credential and no body. */
class Witness extends Signals {
  cause: string | undefined;

  override error(_where: string, message: string): void {
    this.cause = message;
  }
}

const audienceOf = (use: Use) => (use === "write" ? "user" : use);

async function byLookup(
  context: RequestContext,
  routed: RoutedUrl,
  rule: IdentityRule,
  use: Use,
): Promise<Holder> {
  const { runtime, request } = context;
  const { engine, sessions } = runtime;
  const signals = new Witness(0);
  const query = sessionQuery({ ...context, runtime: { ...runtime, signals } }, routed, rule, request.headers);
  const [stored] = await readKeys(engine, [engine.keys.session(query.id)]);
  const last = decodeSession(stored);
  const credential = last?.credential ?? query.credential;
  const scopes: Scope[] = [ALL, ["session", credential], ...wholeOf([last?.names ?? null])];
  const { values, changedStamps } = await checkStamps(engine, last?.stamps ?? [], scopes);
  // A write asks again about a credential that was nobody's.
  const trusted =
    last && sessions.holds(last, query, values) && (last.names || use !== "write") ? last : undefined;
  const { names } = trusted ?? (await query.lookUp());

  const path = rule.lookup?.split("?", 1)[0] ?? "";
  const ageSeconds = trusted ? Math.max(0, Math.floor((Date.now() - trusted.askedAt) / SECOND)) : null;
  const unknown = names === null ? "nobody" : "identity-unavailable";
  return {
    rule,
    names,
    who: names ? identityOn(audienceOf(use), names, credential, rule) : unknown,
    cause: signals.cause ?? `the lookup ${path} said that nobody holds it`,
    lookup: { path, ageSeconds, changedStamps },
  };
}

async function byToken(
  { runtime: { jwt }, request }: RequestContext,
  rule: IdentityRule,
  use: Use,
): Promise<Holder> {
  const token = credentialAt(rule, request.headers);
  if (!token)
    return {
      rule,
      who: "bad-credential",
      names: undefined,
      cause: "the request has that cookie more than once",
    };
  const who = await jwt.reader(token, rule, audienceOf(use));
  const claimed = await jwt.writer(token, rule);
  const names = typeof claimed === "string" ? undefined : claimed;
  const found = (cause: string) => ({ rule, who, names, cause });
  if (who === "identity-unavailable") return found("the key set at jwt.jwksUrl could not be fetched or read");
  if (typeof claimed === "string") return found(`in the token's claims, ${claimed}`);
  return found(
    claimed
      ? "the token has expired or has no exp, or its issuer, audience or key is not the configured one"
      : `the token is malformed, has a wrong signature, or lacks the claim ${rule.user}`,
  );
}

/** A read goes by the first credential that it has, and a write by each. */
export function holdersOf(context: RequestContext, routed: RoutedUrl, use: Use): Promise<Holder[]> {
  const { runtime, request } = context;
  const rules = runtime.settings.identity.filter((rule) => credentialAt(rule, request.headers) !== undefined);
  return Promise.all(
    (use === "write" ? rules : rules.slice(0, 1)).map((rule) =>
      rule.lookup ? byLookup(context, routed, rule, use) : byToken(context, rule, use),
    ),
  );
}

const placeOf = ({ cookie = "", header }: IdentityRule): CredentialPlace =>
  header ? { header } : { cookie };

function tenantCause({ rule, names }: Holder): string {
  const count = names?.tenants.length ?? 0;
  if (count > MAX_TENANTS) return `the caller has ${count} tenants, and at most ${MAX_TENANTS} are cached`;
  if (!rule.tenant) return "the route is cached for a tenant, and the identity of this credential has none";
  return `the route is cached for one tenant, and ${rule.tenant} names ${count || "none"}`;
}

export function explainCaller(rules: readonly IdentityRule[], holder: Holder | undefined): ExplainedCaller {
  const nobody = { expected: rules.map(placeOf), credential: null, user: null, tenants: [] };
  if (!holder) return { ...nobody, problem: { detail: "no-credential", cause: "no credential was sent" } };
  const { rule, who, names, cause, lookup } = holder;
  // The claims of a token that was refused name nobody.
  const isKnown = typeof who === "object" || who === "no-tenant";
  return {
    ...nobody,
    credential: placeOf(rule),
    ...(isKnown && names),
    ...(lookup && { lookup }),
    ...(typeof who === "string" && {
      problem: { detail: who, cause: isKnown ? tenantCause(holder) : cause },
    }),
  };
}
