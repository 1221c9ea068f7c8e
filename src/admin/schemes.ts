// Webhook signatures. Each scheme throws a 401 `Problem`, or returns what identifies the delivery.
import { jwtVerify } from "jose/jwt/verify";
import { webhookKeys } from "../config/bindings.ts";
import type { HookConfig } from "../config/types.ts";
import { Problem } from "../http/problem.ts";
import { type Bytes, digestBytes, fromBase64, utf8 } from "../util/bytes.ts";
import { anyMatches, signedContent } from "./hmac.ts";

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

function checkTime(seconds: string): void {
  if (/^\d+$/.test(seconds) && Math.abs(Date.now() / 1000 - Number(seconds)) <= TOLERANCE_SECONDS) return;
  throw new Problem(401, "The timestamp must be in Unix seconds, and within five minutes of now.");
}

const fromHex = (text: string): Bytes | undefined =>
  /^([0-9a-f]{2})+$/i.test(text)
    ? Uint8Array.from(text.match(/../g) ?? [], (pair) => Number.parseInt(pair, 16))
    : undefined;

const after = (lead: string, texts: string[]) =>
  texts.filter((text) => text.startsWith(lead)).map((text) => text.slice(lead.length));

/** Standard Webhooks, also under the header names that Svix uses. */
export async function verifyStandard({ headers, body }: Signed, keys: readonly Bytes[]): Promise<Delivery> {
  const field = (name: string) => required(headers, `webhook-${name}`, `svix-${name}`);
  const [id, timestamp] = [field("id"), field("timestamp")];
  const signatures = after("v1,", field("signature").split(/\s+/)).map(fromBase64);
  checkTime(timestamp);
  if (await anyMatches(keys, signatures, signedContent(`${id}.${timestamp}.`, body))) return [id, timestamp];
  throw mismatch();
}

/** Several secrets stand one to a line. A space may be part of one that a person chose. */
const lines = (secrets: string) => secrets.split(/\s*\n\s*/).map(utf8);
const words = (secrets: string) => secrets.split(/\s+/).map(utf8);

type Scheme = (signed: Signed, secrets: string, binding: string) => Promise<Delivery>;

const standard: Scheme = (signed, secrets, binding) => verifyStandard(signed, webhookKeys(binding, secrets));

const github: Scheme = async ({ headers, body }, secrets) => {
  const signatures = after("sha256=", [required(headers, "x-hub-signature-256")]).map(fromHex);
  if (!(await anyMatches(lines(secrets), signatures, body))) throw mismatch();
  return undefined;
};

const shopify: Scheme = async ({ headers, body }, secrets) => {
  const signature = fromBase64(required(headers, "x-shopify-hmac-sha256", "shopify-hmac-sha256"));
  if (!(await anyMatches(words(secrets), [signature], body))) throw mismatch();
  return undefined;
};

const stripe: Scheme = async ({ headers, body }, secrets) => {
  const parts = required(headers, "stripe-signature").split(/\s*,\s*/);
  const [timestamp = ""] = after("t=", parts);
  checkTime(timestamp);
  const content = signedContent(`${timestamp}.`, body);
  if (await anyMatches(words(secrets), after("v1=", parts).map(fromHex), content)) return [timestamp];
  throw mismatch();
};

const qstash: Scheme = async ({ url, headers, body }, secrets) => {
  const token = required(headers, "upstash-signature");
  const options = { algorithms: ["HS256"], issuer: "Upstash", requiredClaims: ["exp"], clockTolerance: 5 };
  const verified = await Promise.any(words(secrets).map((key) => jwtVerify(token, key, options))).catch(
    () => {
      throw new Problem(401, "The signature does not match, or has expired.");
    },
  );
  const { sub = "", body: claimed } = verified.payload;
  if (String(claimed).replace(/=+$/, "") !== (await digestBytes(body))) throw mismatch();
  const place = (text: string) => URL.canParse(text) && new URL(text).hostname + new URL(text).pathname;
  if (place(sub) !== place(url)) throw new Problem(401, "The signature is for another URL.");
  return [token];
};

export const SCHEMES: Record<HookConfig["scheme"], Scheme> = {
  standard,
  svix: standard,
  github,
  shopify,
  stripe,
  qstash,
};
