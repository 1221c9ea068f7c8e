// Format 1. A value is three lines, the last of which may be empty:
//
//   edgestash/1 <coding> <place>
//   <the record, as JSON>
//   <the body, coded>
//
// coding: `none` (no body is kept), `base64`, or `gzip` (gzip, then base64).
// place: `here`, or `apart` for a large body, which is under a key of its own as `<uid>\n<the body, coded>`.
import * as v from "valibot";
import { type Bytes, digestBytes, fromBase64, toBase64 } from "../util/bytes.ts";
import { KB, MB } from "../util/units.ts";
import { type Entry, entrySchema, type VariantIndex, variantIndexSchema } from "./records.ts";

const MAGIC = "edgestash/1";
const FIRST_LINE = new RegExp(`^${MAGIC} (none|base64|gzip) (here|apart)\n`);

/** Below this, gzip saves less than the record beside the body takes. */
const COMPRESS_FROM = 1 * KB;
/** How much of a large body is tried first, so that no time goes into compressing an image. */
const TRIAL_BYTES = 16 * KB;
/** A reader must be able to learn a large body's size before that body arrives. */
const APART_FROM = 1 * MB;

const recordSchema = v.union([entrySchema, variantIndexSchema]);

export interface Encoded {
  value: string;
  /** The value for the body's own key, if it has one. */
  apart?: string;
}

export interface Decoded {
  record: Entry | VariantIndex;
  coding: "none" | "base64" | "gzip";
  /** The coded body, or undefined if it is apart. */
  coded: string | undefined;
}

export async function through(stream: CompressionStream | DecompressionStream, bytes: Bytes): Promise<Bytes> {
  return new Uint8Array(await new Response(new Blob([bytes]).stream().pipeThrough(stream)).arrayBuffer());
}

async function worthwhileGzip(bytes: Bytes): Promise<Bytes | undefined> {
  if (bytes.length < COMPRESS_FROM) return undefined;
  if (bytes.length > 8 * TRIAL_BYTES && !(await worthwhileGzip(bytes.subarray(0, TRIAL_BYTES))))
    return undefined;
  const packed = await through(new CompressionStream("gzip"), bytes);
  return packed.length < bytes.length * 0.8 ? packed : undefined;
}

export async function encode(record: Entry | VariantIndex, body?: Bytes, compress = true): Promise<Encoded> {
  const head = JSON.stringify(record);
  if (!body || record.kind === "guide") return { value: `${MAGIC} none here\n${head}\n` };
  const packed = compress ? await worthwhileGzip(body) : undefined;
  const coding = packed ? "gzip" : "base64";
  const coded = toBase64(packed ?? body);
  return coded.length < APART_FROM
    ? { value: `${MAGIC} ${coding} here\n${head}\n${coded}` }
    : { value: `${MAGIC} ${coding} apart\n${head}\n`, apart: `${record.uid}\n${coded}` };
}

/** Undefined for another format, or a damaged value. */
export function decode(value: string): Decoded | undefined {
  const [line, coding, place] = FIRST_LINE.exec(value) ?? [];
  const end = line ? value.indexOf("\n", line.length) : -1;
  if (!line || end < 0) return undefined;
  try {
    const record = v.parse(recordSchema, JSON.parse(value.slice(line.length, end)));
    const coded = place === "here" ? value.slice(end + 1) : undefined;
    return { record, coding: coding as Decoded["coding"], coded };
  } catch {
    return undefined;
  }
}

/** The coded body in a body key's value, unless a later store has replaced it. */
export const codedApart = (entry: Entry, value: string | null | undefined): string | undefined =>
  value?.startsWith(`${entry.uid}\n`) ? value.slice(entry.uid.length + 1) : undefined;

/** Undefined if the body is damaged. */
export async function decodeBody(
  entry: Entry,
  coding: Decoded["coding"],
  coded: string,
): Promise<Bytes | undefined> {
  let body = fromBase64(coded);
  if (body && coding === "gzip")
    body = await through(new DecompressionStream("gzip"), body).catch(() => undefined);
  return body?.length === entry.size && (await digestBytes(body)) === entry.digest ? body : undefined;
}
