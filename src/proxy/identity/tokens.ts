// Who a JWT names, where a request may have further ones under the same cookie's name, or that name with a suffix.
import type { IdentityRule } from "../../config/identity-schema.ts";
import { parseCookies, possibleValues } from "../../http/cookies.ts";
import { credentialAt, namesakes } from "../../identity/credentials.ts";
import type { Identity, Names, Unknown } from "../../identity/identity.ts";
import type { JwtVerifier } from "../../identity/jwt.ts";

/** The valid tokens among the namesakes of the cookie at `rule`. The origin may act on one of those instead. */
async function rivalTokens(jwt: JwtVerifier, rule: IdentityRule, headers: Headers) {
  const rivals: { token: string; namespaces: readonly string[] }[] = [];
  for (const [, token] of namesakes(rule, headers)) {
    const who = await jwt.reader(token, rule, "user");
    if (typeof who === "object") rivals.push({ token, namespaces: who.namespaces });
  }
  return rivals;
}

export async function tokenReader(
  jwt: JwtVerifier,
  rule: IdentityRule,
  headers: Headers,
  audience: "user" | "tenant",
): Promise<Identity | Unknown> {
  const who = await jwt.reader(credentialAt(rule, headers) ?? "", rule, audience);
  if (typeof who === "string" || !rule.cookie) return who;
  // The entry could hold a rival's data, and their writes would not clear it.
  const rivals = await rivalTokens(jwt, rule, headers);
  return rivals.some(({ namespaces }) => String(namespaces) !== String(who.namespaces))
    ? "bad-credential"
    : who;
}

/** The holder of each token that the origin may act on. Null is nobody, and undefined one whom the rule cannot name. */
export async function tokenWriters(
  jwt: JwtVerifier,
  rule: IdentityRule,
  headers: Headers,
): Promise<(Names | null | undefined)[]> {
  const own = rule.cookie
    ? possibleValues(parseCookies(headers.get("cookie")), rule.cookie)
    : [credentialAt(rule, headers) ?? ""];
  const rivals = (await rivalTokens(jwt, rule, headers)).map(({ token }) => token);
  const holders = await Promise.all([...own, ...rivals].map((token) => jwt.writer(token, rule)));
  return holders.map((names) => (typeof names === "string" ? undefined : names));
}
