// Webhook signatures. Each scheme throws a 401 `Problem`, or returns what identifies the delivery.
import { jwtVerify } from "jose/jwt/verify";
import { webhookKeys } from "../config/bindings.ts";
import type { HookSettings, ServiceScheme } from "../config/hook-schema.ts";
import { Problem } from "../http/problem.ts";
import { type Bytes, digest, digestBytes, fromBase64, utf8 } from "../util/bytes.ts";
import { SECOND } from "../util/units.ts";
import { anyMatches, signedContent } from "./hmac.ts";
import { GHOST_UNTIMED, HMAC_SCHEMES, type HmacScheme } from "./hmac-schemes.ts";

export const TOLERANCE_SECONDS = 300;

export interface Signed {
  url: string;
  headers: Headers;
  body: Bytes;
}

/** Signed values that, with the body, are the same only in an exact replay. Undefined if the scheme has none. */
export type Delivery = string[] | undefined;

const mismatch = () => new Problem(401, "The signature does not match.");

function required(headers: Headers, ...names: string[]): string {
  const value = names.map((name) => headers.get(name)).find(Boolean);
  if (value) return value;
  throw new Problem(401, `The ${names[0]} header is missing.`);
}

function checkTime(timestamp: string, unit: "seconds" | "milliseconds" = "seconds"): void {
  const sentAt = Number(timestamp) * (unit === "seconds" ? SECOND : 1);
  if (/^\d+$/.test(timestamp) && Math.abs(Date.now() - sentAt) <= TOLERANCE_SECONDS * SECOND) return;
  throw new Problem(401, `The timestamp must be in Unix ${unit}, and within five minutes of now.`);
}

const fromHex = (text: string): Bytes | undefined =>
  /^([0-9a-f]{2})+$/i.test(text)
    ? Uint8Array.from(text.match(/../g) ?? [], (pair) => Number.parseInt(pair, 16))
    : undefined;

const DECODERS = {
  hex: fromHex,
  base64: fromBase64,
  base64url: (text: string) => fromBase64(text.replaceAll("-", "+").replaceAll("_", "/")),
};

/** Splits, then trims: a pattern such as `\s*,\s*` takes quadratic time on a long run of spaces. */
const split = (text: string, separator: string | RegExp) =>
  text
    .split(separator)
    .map((part) => part.trim())
    .filter(Boolean);

const after = (lead: string, texts: string[]) =>
  texts.filter((text) => text.startsWith(lead)).map((text) => text.slice(lead.length).trim());

/** Standard Webhooks, also under the header names that Svix uses. */
export async function verifyStandard({ headers, body }: Signed, keys: readonly Bytes[]): Promise<Delivery> {
  const field = (name: string) => required(headers, `webhook-${name}`, `svix-${name}`);
  const [id, timestamp] = [field("id"), field("timestamp")];
  const signatures = after("v1,", field("signature").split(/\s+/)).map(fromBase64);
  checkTime(timestamp);
  if (await anyMatches(keys, signatures, signedContent(`${id}.${timestamp}.`, body))) return [id, timestamp];
  throw mismatch();
}

/** `secrets` is the text of the binding named `binding`, which holds several during a rotation. */
type Scheme = (signed: Signed, secrets: string, binding: string) => Promise<Delivery>;

const standard: Scheme = (signed, secrets, binding) => verifyStandard(signed, webhookKeys(binding, secrets));

const hmac =
  ({ headers: names, prefix = "", algorithm, encoding, time, secretSeparator = "\n" }: HmacScheme): Scheme =>
  async ({ headers, body }, secrets) => {
    const value = required(headers, ...names);
    // A prefix may end in a comma, as "v1," does.
    const members = prefix.includes(",") ? [value] : split(value, ",");
    const [timestamp = ""] = after("t=", members);
    if (time) checkTime(timestamp, time.unit);
    const keys = split(secrets, secretSeparator).map(utf8);
    const signatures = after(prefix, members).map(DECODERS[encoding]);
    if (!(await anyMatches(keys, signatures, time ? time.signs(timestamp, body) : body, algorithm)))
      throw mismatch();
    return time && [timestamp];
  };

const CLOSING_BRACE = 0x7d;

const ghost: Scheme = (signed, secrets, binding) =>
  hmac(HMAC_SCHEMES.ghost)(signed, secrets, binding).catch((refusal: unknown) => {
    // Otherwise an expired delivery could be sent again with its timestamp moved to the end of its body.
    if (signed.body.at(-1) !== CLOSING_BRACE) throw refusal;
    return hmac(GHOST_UNTIMED)(signed, secrets, binding).catch(() => Promise.reject(refusal));
  });

const token =
  (header: string): Scheme =>
  async ({ headers }, secrets) => {
    const value = required(headers, header);
    // Digests are compared, so the time that it takes tells nothing of the secret.
    const given = [value, value.replace(/^Bearer\s+/i, "")].map((text) => digest(text));
    if (split(secrets, "\n").some((secret) => given.includes(digest(secret)))) return undefined;
    throw new Problem(401, `The token in the ${header} header does not match.`);
  };

const qstash: Scheme = async ({ url, headers, body }, secrets) => {
  const jwt = required(headers, "upstash-signature");
  const options = { algorithms: ["HS256"], issuer: "Upstash", requiredClaims: ["exp"], clockTolerance: 5 };
  const keys = split(secrets, /\s/).map(utf8);
  const verified = await Promise.any(keys.map((key) => jwtVerify(jwt, key, options))).catch(() => {
    throw new Problem(401, "The signature does not match, or has expired.");
  });
  const { sub = "", body: claimed } = verified.payload;
  if (String(claimed).replaceAll("=", "") !== (await digestBytes(body))) throw mismatch();
  const place = (text: string) => URL.canParse(text) && new URL(text).hostname + new URL(text).pathname;
  if (place(sub) !== place(url)) throw new Problem(401, "The signature is for another URL.");
  return [jwt];
};

export const SCHEMES: Record<ServiceScheme, Scheme> = {
  standard,
  svix: standard,
  qstash,
  ghost,
  github: hmac(HMAC_SCHEMES.github),
  shopify: hmac(HMAC_SCHEMES.shopify),
  stripe: hmac(HMAC_SCHEMES.stripe),
  sanity: hmac(HMAC_SCHEMES.sanity),
  storyblok: hmac(HMAC_SCHEMES.storyblok),
  woocommerce: hmac(HMAC_SCHEMES.woocommerce),
};

export function schemeOf(hook: HookSettings): Scheme {
  if (hook.scheme === "token") return token(hook.header);
  return hook.scheme === "hmac" ? hmac({ ...hook, headers: [hook.header] }) : SCHEMES[hook.scheme];
}
