import { recentMap } from "../util/bounded-map.ts";
import { type Bytes, concat, toBase64, utf8 } from "../util/bytes.ts";

const imported = recentMap<CryptoKey>(32);

const HASHES = {
  sha1: { name: "SHA-1", bytes: 20 },
  sha256: { name: "SHA-256", bytes: 32 },
  sha512: { name: "SHA-512", bytes: 64 },
};

export type Hash = keyof typeof HASHES;

async function hmacKey(secret: Bytes, hash: Hash = "sha256"): Promise<CryptoKey> {
  const name = `${hash} ${toBase64(secret)}`;
  const algorithm = { name: "HMAC", hash: HASHES[hash].name };
  const key =
    imported.get(name) ??
    (await crypto.subtle.importKey("raw", secret, algorithm, false, ["sign", "verify"]));
  imported.set(name, key);
  return key;
}

/** What most schemes sign: some text, then the raw body. */
export const signedContent = (lead: string, body: Bytes): Bytes => concat([utf8(lead), body]);

export async function sign(secret: Bytes, content: Bytes): Promise<Bytes> {
  return new Uint8Array(await crypto.subtle.sign("HMAC", await hmacKey(secret), content));
}

/** A sender has a signature for each of its secrets, and no use for more than a few. */
const MAX_SIGNATURES = 10;

/** Whether any signature is the HMAC of `content` under any secret. Each is compared in constant time. */
export async function anyMatches(
  secrets: readonly Bytes[],
  signatures: readonly (Bytes | undefined)[],
  content: Bytes,
  hash: Hash = "sha256",
): Promise<boolean> {
  for (const secret of secrets) {
    const key = await hmacKey(secret, hash);
    for (const signature of signatures.slice(0, MAX_SIGNATURES)) {
      if (signature?.length !== HASHES[hash].bytes) continue;
      if (await crypto.subtle.verify("HMAC", key, signature, content)) return true;
    }
  }
  return false;
}
