// Who a read is from.
import { sha256 } from "@noble/hashes/sha2.js";
import { bytesToHex } from "@noble/hashes/utils.js";
import type { Match } from "../config/routes.ts";
import { cookieValues, parseCookies } from "../http/cookies.ts";
import { fieldText } from "../http/fields.ts";
import { quickDigest, utf8 } from "../util/bytes.ts";
import type { Caller } from "./caller.ts";
import { credentialAt } from "./credentials.ts";
import { audienceOf, type Identity, type Unknown } from "./identity.ts";
import type { JwtVerifier } from "./jwt.ts";
import { tokenReader } from "./tokens.ts";

/** Undefined on a route that is the same for everybody. Where a lookup has to say, this waits for it. */
export async function readerOf(
  match: Match | undefined,
  headers: Headers,
  jwt: JwtVerifier,
  caller: Caller | undefined,
): Promise<Identity | Unknown | undefined> {
  const audience = audienceOf(match);
  if (!match || !audience) return match && identify(match, headers, jwt);
  const [rule] = caller?.rules ?? [];
  if (!caller || !rule) return "no-credential";
  if (rule.lookup) {
    const session = caller.session(rule);
    return (await session.confirm(() => session.isNamed || session.standing === "trusted")) ? session.reader(audience) : "identity-unavailable";
  }
  const { keyed, changing } = caller.at.runtime.identity;
  const others = keyed.besides(rule, headers);
  const who = await tokenReader(jwt, rule, headers, audience, others);
  if (typeof who === "object" && others.length > 0)
    changing.note(quickDigest(credentialAt(rule, headers)), others, match.route.path);
  return who;
}

/** Undefined on a route whose `namespace` does not itself name a credential. */
export function identify(
  { route, params }: Match,
  headers: Headers,
  jwt: JwtVerifier,
): Identity | Unknown | undefined | Promise<Identity | Unknown> {
  const rule = route.namespace;
  if (typeof rule !== "object") return undefined;
  const authorization = headers.get("authorization");
  if ("claim" in rule) return jwt.identify(authorization, rule);

  const values =
    "header" in rule
      ? [fieldText(headers, rule.header) ?? ""]
      : cookieValues(parseCookies(fieldText(headers, "cookie")), rule.cookie);
  if (values.length === 0 || values.includes("")) return "no-credential";
  const name = rule.param && params[rule.param];
  const form = "header" in rule ? ["header", rule.header] : ["cookie", rule.cookie];
  return {
    reader: quickDigest(form, rule.param ?? null, values, authorization),
    namespaces: [name || bytesToHex(sha256(utf8(values.join("; "))))],
    nameable: !name,
  };
}
