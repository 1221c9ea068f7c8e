// Reading text only where every server would read it in the same way.
import { MAX_QUERY_BYTES } from "../limits.ts";
import type { ProtocolRequest } from "./protocol.ts";

const decoder = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });

/** Undefined where the bytes are not UTF-8. */
export function decodeUtf8(bytes: Uint8Array): string | undefined {
  try {
    return decoder.decode(bytes);
  } catch {
    return undefined;
  }
}

/** Undefined where an escape is malformed or not UTF-8. */
export function decodeComponent(text: string): string | undefined {
  try {
    return decodeURIComponent(text);
  } catch {
    return undefined;
  }
}

/** One media type, with no parameter but a charset of UTF-8. */
const PLAIN_TYPE = /^[^;,]*(;\s*charset="?utf-?8"?)?$/i;

/** The request's body, unless it is missing, too large, compressed or in another charset. */
export function bodyText({ headers, body }: ProtocolRequest): string | undefined {
  if (!body || body.length > MAX_QUERY_BYTES || headers.has("content-encoding")) return undefined;
  return PLAIN_TYPE.test(headers.get("content-type") ?? "") ? decodeUtf8(body) : undefined;
}

/** Some headers as one text. A value cannot hold a line break, so no two requests run together. */
export const headerLines = (headers: Headers, names: readonly string[]): string =>
  names.map((name) => headers.get(name)).join("\n");
