import type { Bytes } from "./bytes.ts";

const SLICE_BYTES = 64 * 1024;
const SLICED_FROM = 4 * SLICE_BYTES;

const FixedLength: (new (length: number) => TransformStream<Uint8Array>) | undefined =
  Object(globalThis).FixedLengthStream;

/** Shared bytes as a response's body. workerd copies a buffer whole for each response, and a stream by the slice. */
export function sendable(bytes: Bytes): BodyInit {
  if (!FixedLength || bytes.length < SLICED_FROM) return bytes;
  const { readable, writable } = new FixedLength(bytes.length);
  const writer = writable.getWriter();
  const send = async () => {
    for (let at = 0; at < bytes.length; at += SLICE_BYTES)
      await writer.write(bytes.subarray(at, at + SLICE_BYTES));
    await writer.close();
  };
  // It fails only when the client has left.
  send().catch(() => undefined);
  return readable;
}
