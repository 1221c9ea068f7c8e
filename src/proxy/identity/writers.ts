// Who a write is from, before it and after it.
import type { Scope } from "../../cache/key/scopes.ts";
import type { Resolved, SessionQuery } from "../../cache/sessions.ts";
import type { IdentityRule } from "../../config/identity-schema.ts";
import { afterSetCookie } from "../../http/cookies.ts";
import { credentialAt, replaces } from "../../identity/credentials.ts";
import { type Names, namespacesOf } from "../../identity/identity.ts";
import { alreadyLogged } from "../../store/breaker.ts";
import { LINGER_MS } from "../../util/body-end.ts";
import type { RoutedUrl } from "../routed-url.ts";
import type { RequestContext } from "../runtime.ts";
import { sessionQuery } from "./query.ts";
import { tokenWriters } from "./tokens.ts";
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
  /** Its lookup's answer, where that came by way of Redis. */
  resolved?: Resolved | undefined;
}

/** `trusted`: an answer that still holds. `anew`: the origin's answer now. `last`: the last answer, if there is one. */
type Freshness = "trusted" | "anew" | "last";

async function holderOf({ runtime, defer }: RequestContext, query: SessionQuery, freshness: Freshness) {
  const { sessions, engine } = runtime;
  const fromCache = async (): Promise<Resolved> => {
    const last = freshness === "last" ? await sessions.last(query) : undefined;
    if (last?.names) return { session: last, setCookie: [], asOf: 0 };
    const resolved = await sessions.current(query, freshness === "anew");
    // Somebody may have signed in with a cookie that was nobody's, and their write must not go uncleared.
    const wasNobodys = resolved.session?.names === null && !resolved.asked;
    return wasNobodys ? sessions.current(query, true) : resolved;
  };
  const resolved = engine.store.admits(defer) ? await fromCache().catch(alreadyLogged) : undefined;
  const { names, setCookie } = resolved
    ? { ...resolved, names: resolved.session?.names }
    : await query.lookUp();
  const session: Scope = ["session", resolved?.session?.credential ?? query.credential];
  return { names, setCookie, session, resolved };
}

async function writerAt(
  context: RequestContext,
  routed: RoutedUrl,
  rule: IdentityRule,
  headers: Headers,
  freshness: Freshness,
): Promise<Writer[]> {
  if (credentialAt(rule, headers) === undefined) return [];
  if (rule.lookup)
    return [{ rule, ...(await holderOf(context, sessionQuery(context, routed, rule, headers), freshness)) }];
  const holders = await tokenWriters(context.runtime.jwt, rule, headers);
  return holders.map((names) => ({ rule, names, setCookie: [] }));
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

/** Whether another write of the same session has run beside this one, where a lookup may have cookies for the client. */
export async function overtaken({ runtime, defer }: RequestContext, writers: Writer[]): Promise<boolean> {
  for (const { rule, setCookie, resolved } of writers) {
    // With a tenant, the origin is asked again after the write.
    const maySetCookies = setCookie.length > 0 || (rule.cookie && rule.tenant);
    if (!resolved || !maySetCookies || !runtime.engine.store.admits(defer)) continue;
    if (await runtime.sessions.overtaken(resolved)) return true;
  }
  return false;
}

/** Marks the writers, and the tenants that somebody might leave by this write. Returns the scopes that remove the marks. */
export async function markWriters({ runtime, defer }: RequestContext, writers: Writer[]): Promise<Scope[]> {
  const { engine, routes, settings } = runtime;
  if (!routes.all.some(({ namespace }) => namespace === "tenant") || !engine.store.admits(defer)) return [];
  // A token's tenant cannot change. Its holder can still remove somebody whom a lookup names.
  if (!settings.identity.some(({ lookup, tenant }) => lookup && tenant)) return [];
  const marked = [...new Set(writers.flatMap(({ names }) => (names ? namespacesOf(names) : [])))];
  return (await markWriting(engine, marked, settings.originTimeout + LINGER_MS).catch(alreadyLogged)) ?? [];
}
