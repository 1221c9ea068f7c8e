// Who a write is from, before it and after it.
import type { Scope } from "../../cache/key/scopes.ts";
import type { SessionQuery } from "../../cache/sessions.ts";
import type { IdentityRule } from "../../config/identity-schema.ts";
import { afterSetCookie } from "../../http/cookies.ts";
import { credentialAt, replaces } from "../../identity/credentials.ts";
import type { Names } from "../../identity/identity.ts";
import { alreadyLogged } from "../../store/breaker.ts";
import { LINGER_MS } from "../../util/body-end.ts";
import type { RoutedUrl } from "../routed-url.ts";
import type { RequestContext } from "../runtime.ts";
import { sessionQuery } from "./query.ts";
import { markWriting } from "./writing.ts";

/** The holder of one of a request's credentials. The origin may act on any of them. */
export interface Writer {
  rule: IdentityRule;
  /** Null: nobody. Undefined: we could not find out. */
  names: Names | null | undefined;
  /** The scope of its lookup's answer. */
  session?: Scope;
  /** From its lookup, for the client. */
  setCookie: string[];
}

/** `trusted`: an answer that still holds. `anew`: the origin's answer now. `last`: the last answer, if there is one. */
type Freshness = "trusted" | "anew" | "last";

async function holderOf({ runtime, defer }: RequestContext, query: SessionQuery, freshness: Freshness) {
  const { sessions, engine } = runtime;
  const fromCache = async () => {
    const last = await sessions.last(query);
    if (freshness === "last" && last?.names) return { session: last, setCookie: [] };
    // Somebody may have signed in with a cookie that was nobody's, and their write must not go uncleared.
    return sessions.current(query, freshness === "anew" || last?.names === null);
  };
  const resolved = engine.store.admits(defer) ? await fromCache().catch(alreadyLogged) : undefined;
  const { names, setCookie } = resolved
    ? { ...resolved, names: resolved.session?.names }
    : await query.lookUp();
  const session: Scope = ["session", resolved?.session?.credential ?? query.credential];
  return { names, setCookie, session };
}

async function writerAt(
  context: RequestContext,
  routed: RoutedUrl,
  rule: IdentityRule,
  headers: Headers,
  freshness: Freshness,
): Promise<Writer[]> {
  const credential = credentialAt(rule, headers);
  if (credential === undefined) return [];
  if (rule.lookup)
    return [{ rule, ...(await holderOf(context, sessionQuery(context, routed, rule, headers), freshness)) }];
  const names = credential === null ? undefined : await context.runtime.jwt.writer(credential, rule);
  return [{ rule, names: typeof names === "string" ? undefined : names, setCookie: [] }];
}

/** `done`: the origin has already acted, and may no longer know the credential. */
export async function writersBefore(
  context: RequestContext,
  routed: RoutedUrl,
  done = false,
): Promise<Writer[]> {
  const { headers } = context.request;
  const found = context.runtime.settings.identity.map((rule) =>
    writerAt(context, routed, rule, headers, done ? "last" : "trusted"),
  );
  return (await Promise.all(found)).flat();
}

/** Those who may be somebody else, or in another tenant, now that the write has been answered with `setCookie`. */
export async function writersAfter(
  context: RequestContext,
  routed: RoutedUrl,
  before: Writer[],
  setCookie: string[],
): Promise<Writer[]> {
  const { headers } = context.request;
  const next = afterSetCookie(headers, [...before.flatMap((writer) => writer.setCookie), ...setCookie]);
  const movable = before.filter(
    ({ rule, names }) => names && ((rule.lookup && rule.tenant) || replaces(rule, headers, setCookie)),
  );
  return (await Promise.all(movable.map(({ rule }) => writerAt(context, routed, rule, next, "anew")))).flat();
}

/** Marks the tenants that these writers might leave by this write. Returns the scopes that remove the marks. */
export async function markTenants({ runtime, defer }: RequestContext, writers: Writer[]): Promise<Scope[]> {
  const { engine, routes, settings } = runtime;
  if (!routes.all.some(({ namespace }) => namespace === "tenant") || !engine.store.admits(defer)) return [];
  // A token's tenant cannot change, and a caller with several fills no tenant's entry.
  const tenants = writers.flatMap(({ rule, names }) =>
    rule.lookup && names?.tenants.length === 1 ? names.tenants : [],
  );
  const marks = tenants.map((tenant) =>
    markWriting(engine, tenant, settings.originTimeout + LINGER_MS).catch(alreadyLogged),
  );
  return (await Promise.all(marks)).flatMap((scopes) => scopes ?? []);
}
