import type { Routes } from "../config/routes.ts";
import { goesWithCookie, parseCookies } from "../http/cookies.ts";
import { anyOf, dashed } from "../http/fields.ts";
import type { Credentials } from "../http/freshness.ts";

/** How gateways in front of us tell an origin who has signed in. */
const GATEWAY_IDENTITY = anyOf(
  "cf-(access-.*|(client-)?cert-.*)|x-amzn-(oidc|mtls|ava)-.*|x-goog-(iap|authenticated)-.*",
  "x-ms-(client-principal|token)(-.*)?|x-(auth-request|authentik|pomerium|vouch|webauth|authenticated)-.*",
  "(x-)?remote-(user|email|name|groups)|tailscale-user-.*|teleport-(jwt-assertion|username)|x-jwt-assertion",
  "x-((apigateway|endpoint)-api-)?userinfo|x-consumer-.*|(x-)?(ssl-)?client-cert(-chain)?|x-ssl-client-.*",
);

/** Where APIs usually take a key. An origin may need one on a public route too, so these are keyed and not removed. */
const API_KEY = /^(x-)?(api-?key|(api|auth|access|session)-token)$/;

/** Whether a request header, by its name in lower case, says who is asking. `named`: those that routes take. */
export function isCredentialHeader(name: string, named: readonly string[]): boolean {
  const plain = dashed(name);
  return GATEWAY_IDENTITY.test(plain) || named.some((one) => dashed(one) === plain);
}

/** The API keys in a request that no route takes as a credential. */
export const apiKeysIn = (headers: Headers, named: readonly string[]): string[][] =>
  [...headers].filter(([name]) => API_KEY.test(dashed(name)) && !isCredentialHeader(name, named));

/**
 * What a request carries of the credentials that any route names, or that a gateway added. The origin may act on
 * one on every path, and not only on that route's.
 */
export function credentialsIn(headers: Headers, { credentials }: Routes): string[][] {
  const found: string[][] = [...headers].filter(([name]) => isCredentialHeader(name, credentials.headers));
  const cookies = credentials.cookies.length > 0 ? parseCookies(headers.get("cookie")) : [];
  for (const base of credentials.cookies) {
    // By name, so that the order in which a browser sends them does not count.
    const forms = cookies.filter(([name]) => goesWithCookie(base, name));
    forms.sort(([a], [b]) => (a < b ? -1 : Number(a > b)));
    for (const cookie of forms) found.push(["cookie", ...cookie]);
  }
  return found;
}

export function credentialsOf(headers: Headers, routes: Routes): Credentials {
  if (headers.has("authorization") || credentialsIn(headers, routes).length > 0) return "credential";
  return headers.has("cookie") ? "cookie" : "none";
}
