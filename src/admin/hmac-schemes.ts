// The services that send an HMAC in one header, and how they differ.
import { type Bytes, concat, utf8 } from "../util/bytes.ts";
import { type Hash, signedContent } from "./hmac.ts";

export interface HmacScheme {
  /** The first of these that is present holds the signatures, with commas between. */
  headers: string[];
  /** The text before each signature. */
  prefix?: string;
  /** Default: SHA-256. */
  algorithm?: Hash;
  encoding: "hex" | "base64" | "base64url";
  /** Set if the header also has `t=<timestamp>`, which is signed with the body. */
  time?: { unit: "seconds" | "milliseconds"; signs(timestamp: string, body: Bytes): Bytes };
  /** What stands between several secrets. Default: a line break, as one that a person chose may hold a space. */
  secretSeparator?: string | RegExp;
}

const timeThenBody = (timestamp: string, body: Bytes) => signedContent(`${timestamp}.`, body);
const bodyThenTime = (timestamp: string, body: Bytes) => concat([body, utf8(timestamp)]);

/** Older versions of Ghost send a timestamp too, and leave it unsigned. */
export const GHOST_UNTIMED: HmacScheme = {
  headers: ["x-ghost-signature"],
  prefix: "sha256=",
  encoding: "hex",
};

export const HMAC_SCHEMES = {
  github: { headers: ["x-hub-signature-256"], prefix: "sha256=", encoding: "hex" },
  shopify: {
    headers: ["x-shopify-hmac-sha256", "shopify-hmac-sha256"],
    encoding: "base64",
    secretSeparator: /\s/,
  },
  stripe: {
    headers: ["stripe-signature"],
    prefix: "v1=",
    encoding: "hex",
    time: { unit: "seconds", signs: timeThenBody },
    secretSeparator: /\s/,
  },
  sanity: {
    headers: ["sanity-webhook-signature"],
    prefix: "v1=",
    encoding: "base64url",
    time: { unit: "milliseconds", signs: timeThenBody },
  },
  ghost: { ...GHOST_UNTIMED, time: { unit: "milliseconds", signs: bodyThenTime } },
  storyblok: { headers: ["webhook-signature"], algorithm: "sha1", encoding: "hex" },
  woocommerce: { headers: ["x-wc-webhook-signature"], encoding: "base64" },
} satisfies Record<string, HmacScheme>;
