// What a response's `Set-Cookie` lines do to a credential.
import type { IdentityRule } from "../config/identity-schema.ts";
import { afterSetCookie, goesWithCookie, parseSetCookie } from "../http/cookies.ts";
import type { ReadonlyHeaders } from "../http/fields.ts";
import { cookieForms, credentialAt } from "./credentials.ts";
import type { KeyedFields } from "./keyed.ts";

export type CookieChange =
  | "none"
  /** As a rolling session does. The holder is most likely the same, but a hit has to wait for a lookup. */
  | "renewed"
  /** With the value that it had, as a sign-in may. Nothing is known of its holder any more. */
  | "set-again"
  /** It is gone, or another has taken its place, as at a sign-out or a sign-in. */
  | "replaced"
  /** The request had none. */
  | "issued";

/** Where the lines came from. */
export interface CookieSource {
  /** A sign-in or a sign-out by GET ends in a redirect, so no cookie on one is a renewal. */
  redirects: boolean;
  /** The route is cached, so it is hardly a sign-in, and the same value is a renewal. */
  cached: boolean;
  /** The route has `setCookie = "strip"`, or is the lookup's own. A new value is a renewal too. */
  rotates: boolean;
}

/** `rolls`: the app is known to set this session's cookie on any response. */
export function cookieChange(
  rule: IdentityRule,
  headers: Headers,
  lines: readonly string[],
  { redirects, cached, rotates, rolls }: CookieSource & { rolls: boolean },
  keyed: KeyedFields,
): CookieChange {
  const { cookie } = rule;
  // Where the credential is a header, the origin may still go by a cookie.
  const counts = (name: string) =>
    cookie ? goesWithCookie(cookie, name) : keyed.cookies(headers).some(([sent]) => sent === name);
  if (!lines.some((line) => counts(parseSetCookie(line)[0]))) return "none";
  const next = afterSetCookie(headers, lines);
  const [had, has] = [headers, next].map((one) => credentialAt(rule, one) !== undefined);
  if (!had) return has ? "issued" : "none";
  if (!hasOtherValue(rule, headers, next))
    return !redirects && (cached || rotates || rolls) ? "renewed" : "set-again";
  return has && rotates && !redirects ? "renewed" : "replaced";
}

const formsOf = ({ cookie }: IdentityRule, headers: ReadonlyHeaders) =>
  cookie ? cookieForms(headers, cookie) : [];

const hasOtherValue = (rule: IdentityRule, before: Headers, after: Headers) =>
  String(formsOf(rule, before)) !== String(formsOf(rule, after));

/** Whether a line sets the cookie at `rule` again, with the value that it has. */
export function setsAgain(rule: IdentityRule, headers: ReadonlyHeaders, line: string): boolean {
  const [name, value] = parseSetCookie(line);
  return formsOf(rule, headers).some((form) => form[0] === name && form[1] === value);
}

/**
 * Those of a lookup's lines that go to the client: the credential's own cookie. Any other, such as a CSRF cookie, would
 * no longer match a page that never saw the lookup's answer. Only a cookie that was exchanged along with the credential
 * goes too, as a refresh token is: its old value is spent.
 */
export function returnedByLookup(
  rule: IdentityRule,
  headers: Headers,
  lines: readonly string[],
  keyed: KeyedFields,
): string[] {
  const { cookie } = rule;
  const own = lines.filter((line) => cookie && goesWithCookie(cookie, parseSetCookie(line)[0]));
  const next = afterSetCookie(headers, own);
  // A lookup that knows nobody may only lack a header that it needs, and must not sign the client out.
  if (credentialAt(rule, next) === undefined) return [];
  if (!hasOtherValue(rule, headers, next)) return own;
  const sent = keyed.cookies(headers).map(([name]) => name);
  return lines.filter((line) => {
    const [name, value] = parseSetCookie(line);
    return own.includes(line) || (value !== undefined && sent.includes(name));
  });
}
