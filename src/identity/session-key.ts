// What the answer of a lookup is kept under.
import type { IdentityRule } from "../config/identity-schema.ts";
import { dashed } from "../http/fields.ts";
import { quickDigest } from "../util/bytes.ts";
import { cookieForms } from "./credentials.ts";
import { isEmptyCredential, type Keyed } from "./keyed.ts";
import type { Surroundings } from "./runtime.ts";

export interface SessionKey {
  /** A digest of the rule's own credential. */
  credential: string;
  /** The other cookies and headers that the origin may go by. */
  others: Keyed[];
  /** A digest of those, and of the headers in a route's `vary`. */
  context: string;
  /** The id of the answer: it covers all of the above. */
  id: string;
  /** The id of the credential's last answer, whatever came with it. A form or a link lacks the headers that a page adds. */
  lastId: string;
}

/** Format 1 has this in the id of a credential that came alone. */
const ALONE = [[], [], [], []];

export function sessionKey(
  { runtime, site }: Surroundings,
  rule: IdentityRule,
  headers: Headers,
): SessionKey {
  const { varied } = runtime.routes;
  const own = rule.header ? headers.get(rule.header) : cookieForms(headers, rule.cookie ?? "");
  const { keyed } = runtime.identity;
  // Many browsers may send `Bearer null`, and what ends one's session must not end them all.
  const isShared = typeof own === "string" && isEmptyCredential(own);
  const credential = quickDigest(rule, isShared ? keyed.cookies(headers) : own);
  const others = keyed.besides(rule, headers);
  const chosen = varied.length > 0 ? [...headers].filter(([name]) => varied.includes(dashed(name))) : [];
  const rest = [...others, ...chosen];
  const context = quickDigest(rest);
  return {
    credential,
    others,
    context,
    id: quickDigest(credential, ...site, rest.length > 0 ? context : ALONE),
    lastId: JSON.stringify([credential, ...site]),
  };
}
