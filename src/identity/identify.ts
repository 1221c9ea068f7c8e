import { sha256 } from "@noble/hashes/sha2.js";
import { bytesToHex } from "@noble/hashes/utils.js";
import type { Match } from "../config/routes.ts";
import { cookieValues, parseCookies } from "../http/cookies.ts";
import { fieldText } from "../http/fields.ts";
import { quickDigest, utf8 } from "../util/bytes.ts";
import type { Identity, Unknown } from "./identity.ts";
import type { JwtVerifier } from "./jwt.ts";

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
