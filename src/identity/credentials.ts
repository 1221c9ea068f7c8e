import type { IdentityRule } from "../config/identity-schema.ts";
import type { Routes } from "../config/routes.ts";
import {
  afterSetCookie,
  type Cookie,
  cookieValues,
  goesWithCookie,
  holdsCookie,
  parseCookies,
  parseSetCookie,
  suffixAfter,
} from "../http/cookies.ts";
import { anyOf, dashed, type ReadonlyHeaders } from "../http/fields.ts";
import type { Credentials } from "../http/freshness.ts";
import { recentMap } from "../util/bounded-map.ts";
import type { Identity } from "./identity.ts";

/** Where a credential is. */
type Place = NonNullable<Identity["rule"]>;

/** How gateways in front of us tell an origin who has signed in. */
const GATEWAY_IDENTITY = anyOf(
  "cf-(access-.*|(client-)?cert-.*)|x-amzn-(oidc|mtls|ava)-.*|x-goog-(iap|authenticated)-.*",
  "x-ms-(client-principal|token)(-.*)?|x-(auth-request|authentik|pomerium|vouch|webauth|authenticated)-.*",
  "(x-)?remote-(user|email|name|groups)|tailscale-user-.*|teleport-(jwt-assertion|username)|x-jwt-assertion",
  "x-((apigateway|endpoint)-api-)?userinfo|x-consumer-.*|(x-)?(ssl-)?client-cert(-chain)?|x-ssl-client-.*",
);

/** Where APIs usually take a key. An origin may need one on a public route too, so these are keyed and not removed. */
const API_KEY = /^(x-)?(api-?key|(api|auth|access|session)-token)$/;

/** Names repeat from request to request, and matching them would show in the cost of a hit. */
const kinds = recentMap<"gateway" | "key" | "other">(500);

function kindOf(name: string) {
  let kind = kinds.peek(name);
  if (!kind) {
    const plain = dashed(name);
    kind = GATEWAY_IDENTITY.test(plain) ? "gateway" : API_KEY.test(plain) ? "key" : "other";
    if (name.length < 100) kinds.set(name, kind);
  }
  return kind;
}

/** Whether a request header, by its name in lower case, says who is asking. `named`: those that routes take. */
export const isCredentialHeader = (name: string, named: readonly string[]): boolean =>
  kindOf(name) === "gateway" || named.some((one) => dashed(one) === dashed(name));

/** A header's name and value, or "cookie" with a cookie's. */
export type Credential = string[];

/** The forms of one cookie in a request, by name, so that the order in which a browser sends them does not count. */
export const cookieForms = (cookies: readonly Cookie[], base: string): Cookie[] =>
  cookies.filter(([name]) => goesWithCookie(base, name)).sort(([a], [b]) => (a < b ? -1 : Number(a > b)));

/**
 * What a request carries of the credentials that the configuration names or a gateway added, `Authorization` aside,
 * and of other API keys. The origin may act on one on every path, and not only on the route that names it.
 */
export function credentialsIn(
  headers: ReadonlyHeaders,
  { credentials }: Routes,
): { named: Credential[]; apiKeys: Credential[] } {
  const [named, apiKeys]: [Credential[], Credential[]] = [[], []];
  for (const name of headers.keys()) {
    const list = isCredentialHeader(name, credentials.headers) ? named : kindOf(name) === "key" && apiKeys;
    if (list) list.push([name, headers.get(name) ?? ""]);
  }
  const cookies = credentials.cookies.length > 0 ? parseCookies(headers.get("cookie")) : [];
  for (const base of credentials.cookies) {
    for (const cookie of cookieForms(cookies, base)) named.push(["cookie", ...cookie]);
  }
  return { named, apiKeys };
}

export function credentialsOf(headers: ReadonlyHeaders, named: readonly Credential[]): Credentials {
  if (named.length > 0 || headers.has("authorization")) return "credential";
  return headers.has("cookie") ? "cookie" : "none";
}

/**
 * A request's credentials beside the one at `rule`. The origin may prefer any of them, so each joins the key.
 * Cloudflare Access repeats its token's user in other headers, and Clerk its cookie under a longer name.
 */
export function besides(rule: Place, headers: ReadonlyHeaders, named: readonly Credential[]): Credential[] {
  const { header, cookie } = rule;
  const isOwn = ([kind = "", name = ""]: Credential) =>
    kind === header ||
    (kind === "cookie" && cookie !== undefined && holdsCookie(cookie, name)) ||
    (header === "cf-access-jwt-assertion" && kind === "cf-access-authenticated-user-email");
  const others = named.filter((one) => !isOwn(one));
  const authorization = header === "authorization" ? null : headers.get("authorization");
  if (authorization !== null) others.push(["authorization", authorization]);
  const all = [...others, ...namesakes(rule, headers).map((one) => ["cookie", ...one])];
  if (all.length === 0) return all;
  // A page may send one token both in a header and in a cookie. Its value would tie the entries to that one token.
  const own = credentialAt(rule, headers);
  const repeats = (value = "") => own && withoutScheme(value) === withoutScheme(own);
  return all.map((one) => (repeats(one.at(-1)) ? one.slice(0, -1) : one));
}

const withoutScheme = (value: string) => value.replace(/^Bearer /, "");

/** Cookies such as `__session_x` beside `__session`, with another value. Clerk may go by either. */
export function namesakes({ cookie }: Place, headers: ReadonlyHeaders): Cookie[] {
  if (cookie === undefined) return [];
  const cookies = parseCookies(headers.get("cookie"));
  const own = cookieValues(cookies, cookie);
  return cookies.filter(
    ([name, value]) => suffixAfter(cookie, name)?.startsWith("_") && !own.includes(value),
  );
}

/** The credential at `rule`, if the request has it. Null if it has several, of which we cannot tell the one that counts. */
export function credentialAt(
  { header, cookie = "" }: Place,
  headers: ReadonlyHeaders,
): string | null | undefined {
  if (header) return headers.get(header) || undefined;
  const cookies = parseCookies(headers.get("cookie")).filter(
    ([name, value]) => value && holdsCookie(cookie, name),
  );
  const [value] = cookieValues(cookies, cookie);
  if (value === undefined) return undefined;
  return value.length === cookies.reduce((sum, [, one]) => sum + one.length, 0) ? value : null;
}

/** Whether these `Set-Cookie` lines remove or replace the credential at `rule`. */
export function replaces({ cookie }: IdentityRule, headers: Headers, lines: readonly string[]): boolean {
  if (!cookie || lines.length === 0) return false;
  const formsIn = (one: Headers) => String(cookieForms(parseCookies(one.get("cookie")), cookie));
  return formsIn(headers) !== "" && formsIn(headers) !== formsIn(afterSetCookie(headers, lines));
}

/** Whether a `Set-Cookie` line sets the cookie at `rule` again, with the value that it has. */
export function renews({ cookie }: Place, headers: ReadonlyHeaders, line: string): boolean {
  const [name, value] = parseSetCookie(line);
  const forms = cookie ? cookieForms(parseCookies(headers.get("cookie")), cookie) : [];
  return forms.some((form) => form[0] === name && form[1] === value);
}
