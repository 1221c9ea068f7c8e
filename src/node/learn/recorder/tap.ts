// Copies a body as it goes by, without holding it up.
import type { IncomingMessage } from "node:http";
import * as zlib from "node:zlib";
import { MB } from "../../../util/units.ts";
import type { Pair } from "../recording/exchange.ts";

/** More than the Worker stores under any setting. */
const MAX_TAPPED_BYTES = 8 * MB;

const DECODERS = new Map<string, (bytes: Buffer, limit: { maxOutputLength: number }) => Buffer>([
  ["gzip", zlib.gunzipSync],
  ["deflate", zlib.inflateSync],
  ["br", zlib.brotliDecompressSync],
  ["zstd", zlib.zstdDecompressSync],
]);

/** The function gives the decoded body. Undefined if it is not whole, too large, or not in the coding that it claims. */
export function tap(message: IncomingMessage): () => Buffer | undefined {
  const chunks: Buffer[] = [];
  let size = 0;
  message.on("data", (chunk: Buffer) => {
    size += chunk.length;
    if (size <= MAX_TAPPED_BYTES) chunks.push(chunk);
  });
  return () => {
    if (!message.complete || size > MAX_TAPPED_BYTES || message.statusCode === 304) return undefined;
    const decode = DECODERS.get(message.headers["content-encoding"] ?? "");
    try {
      return decode
        ? decode(Buffer.concat(chunks), { maxOutputLength: MAX_TAPPED_BYTES })
        : Buffer.concat(chunks);
    } catch {
      return undefined;
    }
  };
}

export const pairsOf = ({ rawHeaders }: IncomingMessage): Pair[] =>
  rawHeaders.flatMap((name, at): Pair[] => (at % 2 === 0 ? [[name, rawHeaders[at + 1] ?? ""]] : []));
