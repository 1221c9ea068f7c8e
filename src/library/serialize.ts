// Values as text, in devalue's format. That has no Node `Buffer`, and would give one back as a `Uint8Array`.
//
// A `Buffer` is written as a `Uint8Array` with an offset and no length. devalue never writes that form and still reads
// it, so a version that knows nothing of buffers gets the same bytes.
import { stringify, unflatten } from "devalue";

const NodeBuffer: typeof Buffer | undefined = globalThis.Buffer;

/** Rewrites the typed members of devalue's flat list. A value such as `undefined` is a bare number, and has none. */
function retype(text: string, change: (member: unknown[]) => unknown[]): number | unknown[] {
  const flat: number | unknown[] = JSON.parse(text);
  return Array.isArray(flat) ? flat.map((member) => (Array.isArray(member) ? change(member) : member)) : flat;
}

export function serialize(value: unknown): string {
  const text = stringify(value, { Buffer: (one) => NodeBuffer?.isBuffer(one) && new Uint8Array(one).buffer });
  if (!text.includes('["Buffer",')) return text;
  return JSON.stringify(
    retype(text, (member) => (member[0] === "Buffer" ? ["Uint8Array", member[1], 0] : member)),
  );
}

export function deserialize<T>(text: string): T {
  const isBuffer = (member: unknown[]) => member[0] === "Uint8Array" && member.length === 3;
  return unflatten(
    retype(text, (member) => (isBuffer(member) ? ["Buffer", member[1]] : member)),
    { Buffer: (bytes: ArrayBuffer) => NodeBuffer?.from(bytes) ?? new Uint8Array(bytes) },
  );
}
