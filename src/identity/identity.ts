import { sha256 } from "@noble/hashes/sha2.js";
import { bytesToHex } from "@noble/hashes/utils.js";
import type { Match } from "../config/routes.ts";
import { cookieValues, parseCookies } from "../http/cookies.ts";
import { fieldText } from "../http/fields.ts";
import { digest, utf8 } from "../util/bytes.ts";
import type { JwtVerifier } from "./jwt.ts";

/** Who is asking. */
export interface Identity {
  /** A digest of all that decides what they may read. Only requests with the same one share an entry. */
  reader: string;
  /** The name that a purge knows them by. It grants nothing. */
  namespace: string;
  /** Whether the origin may give the namespace another name. */
  nameable: boolean;
}

/** Why a request has no identity on a route that needs one. */
export type Unknown = "no-credential" | "bad-credential";

/** Undefined on a route without a namespace of its own. */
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
    reader: digest(form, rule.param ?? null, values, authorization),
    namespace: name || bytesToHex(sha256(utf8(values.join("; ")))),
    nameable: !name,
  };
}
