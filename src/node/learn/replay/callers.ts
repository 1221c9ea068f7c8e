// Who a recorded request is from, in the forms that the Worker's planning takes.
import type { IdentityRule } from "../../../config/identity-schema.ts";
import { credentialAt } from "../../../identity/credentials.ts";
import type { Names } from "../../../identity/identity.ts";
import { identityOn } from "../../../identity/names.ts";
import { tokenWriters } from "../../../identity/tokens.ts";
import { type Caller, callerOf, ruleFor } from "../../../proxy/identity/caller.ts";
import { sessionQuery } from "../../../proxy/identity/query.ts";
import type { RoutedUrl } from "../../../proxy/routed-url.ts";
import type { RequestContext } from "../../../proxy/runtime.ts";
import type { Exchange, Fields } from "../recording/exchange.ts";
import { headersOf } from "../recording/headers.ts";
import { remember } from "../remember.ts";
import { RecordedSessions } from "./sessions.ts";
import type { TrustingVerifier } from "./tokens.ts";

/** All of a caller that can change while their headers stay the same. */
export type Standing = Names | null | "valid" | "expired";

export class Callers {
  readonly sessions = new Map<IdentityRule, RecordedSessions>();
  readonly #rules: readonly IdentityRule[];
  readonly #jwt: TrustingVerifier;
  readonly #credentials = new Map<Fields, { rule: IdentityRule | undefined; expiresAt: number }>();
  readonly #readers = new Map<string, Caller>();

  constructor(rules: readonly IdentityRule[], exchanges: Exchange[], jwt: TrustingVerifier) {
    this.#jwt = jwt;
    this.#rules = rules;
    for (const rule of rules) if (rule.lookup) this.sessions.set(rule, new RecordedSessions(rule, exchanges));
  }

  /** Whether there are rules, and no read so far has had the credential of any. */
  get namesNobody(): boolean {
    return this.#rules.length > 0 && ![...this.#credentials.values()].some(({ rule }) => rule);
  }

  standing({ request: { fields }, index, start }: Exchange): Standing {
    const { rule, expiresAt } = remember(this.#credentials, fields, () => {
      const headers = headersOf(fields);
      const rule = ruleFor(this.#rules, headers);
      const credential = rule ? credentialAt(rule, headers) : headers.get("authorization");
      return { rule, expiresAt: this.#jwt.expiryOf(credential ?? "") };
    });
    const sessions = rule && this.sessions.get(rule);
    if (sessions) return sessions.holder(fields, index);
    return start < expiresAt ? "valid" : "expired";
  }

  async reader(context: RequestContext, routed: RoutedUrl, standing: Standing): Promise<Caller> {
    const { headers } = context.request;
    const audience = routed.match?.route.namespace;
    const byIdentity = audience === "user" || audience === "tenant";
    if (standing === "expired" && (byIdentity || "claim" in Object(audience)))
      return { who: "bad-credential" };
    if (!byIdentity || typeof standing === "string") return callerOf(context, routed);
    const rule = ruleFor(this.#rules, headers);
    if (!rule || !standing) return { who: "nobody" };
    const { credential } = sessionQuery(context, routed, rule, headers);
    return remember(this.#readers, JSON.stringify([audience, standing, credential]), () => ({
      who: identityOn(audience, standing, credential, rule),
    }));
  }

  /** The holder of each of a write's credentials, before it and after it. Undefined is one whom the Worker cannot find out. */
  async writers({ request, runtime }: RequestContext, { request: { fields }, index }: Exchange) {
    const writers = [];
    for (const rule of this.#rules) {
      if (credentialAt(rule, request.headers) === undefined) continue;
      const sessions = this.sessions.get(rule);
      const holders = sessions
        ? [sessions.holder(fields, index)]
        : await tokenWriters(runtime.jwt, rule, request.headers);
      for (const before of holders)
        writers.push({
          rule,
          before,
          after: sessions && rule.tenant ? sessions.holder(fields, index + 1) : before,
        });
    }
    return writers;
  }
}
