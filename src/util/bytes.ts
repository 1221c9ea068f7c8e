import { sha256 } from "@noble/hashes/sha2.js";
import { BoundedMap } from "./bounded-map.ts";
import { MB } from "./units.ts";

export type Bytes = Uint8Array<ArrayBuffer>;

// workerd has these natively; Node gains them in version 25.
const native = Uint8Array as { fromBase64?(text: string): Bytes };
type Encodable = Uint8Array & { toBase64?(): string };

const encoder = new TextEncoder();

export const utf8 = (text: string): Bytes => encoder.encode(text);

export function toBase64(bytes: Encodable): string {
  if (bytes.toBase64) return bytes.toBase64();
  let binary = "";
  for (let at = 0; at < bytes.length; at += 8192)
    binary += String.fromCharCode(...bytes.subarray(at, at + 8192));
  return btoa(binary);
}

/** Undefined where `text` is not base64. */
export function fromBase64(text: string): Bytes | undefined {
  try {
    if (native.fromBase64) return native.fromBase64(text);
    const binary = atob(text);
    const bytes = new Uint8Array(binary.length);
    for (let at = 0; at < bytes.length; at++) bytes[at] = binary.charCodeAt(at);
    return bytes;
  } catch {
    return undefined;
  }
}

const toBase64Url = (bytes: Uint8Array) =>
  toBase64(bytes).replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");

/**
 * The SHA-256 of some values, in base64url. They are hashed as JSON, so no two different lists run together.
 * Synchronous, for short text; bodies go through `digestBytes`.
 */
export const digest = (...parts: unknown[]): string => toBase64Url(sha256(utf8(JSON.stringify(parts))));

const recentDigests = new BoundedMap<string>({ maxEntries: 4000, maxBytes: 3 * MB, policy: "lru" });

/** The same, for values that each request of a client repeats. Hashing them would be a large part of a hit. */
export function quickDigest(...parts: unknown[]): string {
  const text = JSON.stringify(parts);
  let known = recentDigests.get(text);
  if (!known) {
    known = toBase64Url(sha256(utf8(text)));
    recentDigests.set(text, known, 2 * text.length + 200);
  }
  return known;
}

/** As `digestBytes`, without a wait, for a body that is known to be small. */
export const digestSmall = (bytes: Uint8Array): string => toBase64Url(sha256(bytes));

export async function digestBytes(bytes: Bytes): Promise<string> {
  return toBase64Url(new Uint8Array(await crypto.subtle.digest("SHA-256", bytes)));
}

/** Random base64url text, six bits to a character. */
export const randomText = (length: number): string =>
  toBase64Url(crypto.getRandomValues(new Uint8Array(length))).slice(0, length);

export function concat(chunks: Uint8Array[]): Bytes {
  const whole = new Uint8Array(chunks.reduce((sum, chunk) => sum + chunk.length, 0));
  let at = 0;
  for (const chunk of chunks) {
    whole.set(chunk, at);
    at += chunk.length;
  }
  return whole;
}
