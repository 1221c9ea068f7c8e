// What an identity lookup is sent, and so what its answer is kept under.
import type { SessionQuery } from "../../cache/sessions.ts";
import type { IdentityRule } from "../../config/identity-schema.ts";
import { afterSetCookie, bareName, parseCookies } from "../../http/cookies.ts";
import { dashed } from "../../http/fields.ts";
import { besides, cookieForms, credentialAt, credentialsIn } from "../../identity/credentials.ts";
import { alreadyLogged } from "../../store/breaker.ts";
import { quickDigest } from "../../util/bytes.ts";
import { forwardedHeaders } from "../origin/headers.ts";
import type { RoutedUrl } from "../routed-url.ts";
import type { RequestContext } from "../runtime.ts";
import { lookUp } from "./lookup.ts";

/** Sent besides the credentials and the routes' `vary`. Any other header could change an answer that others reuse. */
const ALWAYS_SENT = /^(authorization|cookie|user-agent|cf-connecting-ip)$/;

function idsOf(
  { runtime, api }: RequestContext,
  { address }: RoutedUrl,
  rule: IdentityRule,
  headers: Headers,
) {
  const { named, apiKeys } = credentialsIn(headers, runtime.routes);
  const cookies = parseCookies(headers.get("cookie"));
  // A link that signs out sends the cookie without the headers that a page adds, and must end the same session.
  const credential = quickDigest(
    rule,
    rule.header ? headers.get(rule.header) : cookieForms(cookies, rule.cookie ?? ""),
  );
  // Beside `better-auth.session_token`, `better-auth.session_data` holds a copy of the session that the origin goes by.
  const stem = /^[^.]+\.(?=.)/.exec(bareName(rule.cookie ?? ""))?.[0];
  const siblings = stem ? cookies.filter(([name]) => bareName(name).startsWith(stem)) : [];
  const { varied } = runtime.routes;
  const chosen = varied.length > 0 ? [...headers].filter(([name]) => varied.includes(dashed(name))) : [];
  const others = [besides(rule, headers, named), apiKeys, siblings.sort(), chosen];
  const id = quickDigest(credential, api, address.hostname, others);
  const loose = () => {
    const keyed = [...siblings, ...(rule.cookie ? cookieForms(cookies, rule.cookie) : [])];
    return quickDigest(cookies.filter((cookie) => !keyed.includes(cookie)));
  };
  return { credential, id, cookies: loose, sent: [...named, ...apiKeys, ...chosen] };
}

/** `headers` are the request's own, or those that its client will have after a write. */
export function sessionQuery(
  context: RequestContext,
  routed: RoutedUrl,
  rule: IdentityRule,
  headers: Headers,
): SessionQuery {
  const { runtime, defer } = context;
  const { id, credential, cookies, sent } = idsOf(context, routed, rule, headers);
  async function ask() {
    const wanted = sent.map(([name = ""]) => dashed(name));
    const kept = [...headers].filter(([name]) => ALWAYS_SENT.test(name) || wanted.includes(dashed(name)));
    const outbound = forwardedHeaders({ headers: new Headers(kept) }, routed.address, {
      credentials: runtime.routes.credentials.headers,
      read: true,
      anonymous: false,
    });
    outbound.set("accept", "application/json");
    const answer = await lookUp(runtime, rule, outbound);
    // Auth.js, for one, answers with a new cookie each time. Its holder is whom this answer names.
    const next = afterSetCookie(headers, answer.setCookie);
    const nextId = credentialAt(rule, next) ? idsOf(context, routed, rule, next).id : id;
    return { ...answer, nextId };
  }
  return { id, credential, cookies, ttlMs: rule.ttl, lookUp: ask, defer };
}

/**
 * Whether this read is the client's own call of the lookup, and its `Set-Cookie` lines leave it with a credential.
 * That changes no more than our calls do, so it is no write, and the new cookie keeps the old one's entries.
 */
export async function renewedByLookup(
  context: RequestContext,
  routed: RoutedUrl,
  rule: IdentityRule,
  setCookie: string[],
): Promise<boolean> {
  const { request, runtime, defer } = context;
  const next = afterSetCookie(request.headers, setCookie);
  if (routed.address.path + routed.search !== rule.lookup || !credentialAt(rule, next)) return false;
  const query = sessionQuery(context, routed, rule, request.headers);
  if (runtime.engine.store.admits(defer))
    await runtime.sessions.handOver(query, idsOf(context, routed, rule, next).id).catch(alreadyLogged);
  return true;
}
