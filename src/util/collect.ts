import type { Reservation } from "./allowance.ts";
import { type Bytes, concat } from "./bytes.ts";
import { within } from "./time.ts";

export type Overflow = "too-large" | "too-slow" | "paused" | "buffers-full";

/** The whole body, or why it was not buffered and a stream that still yields all of it. */
export type Collected = { bytes: Bytes } | { overflow: Overflow; stream: ReadableStream<Uint8Array> };

export interface CollectLimits {
  maxBytes: number;
  waitMs: number;
  /** Give up as soon as the body has been silent for this long. */
  pauseMs?: number | undefined;
  reservation?: Reservation;
}

type Message = Pick<Response, "body" | "headers">;

/** workerd's own pipe copies no chunk into the isolate, where many bodies at once would pile up as garbage. */
export const Pipe: typeof TransformStream = Object(globalThis).IdentityTransformStream ?? TransformStream;

/** Writes all of `source` and leaves `writer` open. Unlike `pipeTo` in workerd, it works between two pipes. */
async function copy(source: ReadableStream<Uint8Array>, writer: WritableStreamDefaultWriter): Promise<void> {
  for await (const chunk of source) await writer.write(chunk);
}

/** Buffers the body of a request or response within limits. Rejects if the body breaks off. */
export async function collect({ body, headers }: Message, limits: CollectLimits): Promise<Collected> {
  if (!body) return { bytes: new Uint8Array() };
  const refusal = (bytes: number): Overflow | undefined => {
    if (bytes > limits.maxBytes) return "too-large";
    return limits.reservation?.grow(bytes) === false ? "buffers-full" : undefined;
  };
  let overflow = refusal(Number(headers.get("content-length")) || 0);
  if (overflow) return { overflow, stream: body };

  const reader = body.getReader();
  const chunks: Uint8Array[] = [];
  let size = 0;
  let pending: ReturnType<typeof reader.read> | undefined;
  const readAll = async () => {
    while (!overflow) {
      pending = reader.read();
      const next = await (limits.pauseMs === undefined ? pending : within(limits.pauseMs, pending));
      if (!next) overflow ??= "paused";
      // Once the wait is over, this chunk belongs to the stream below.
      if (overflow || !next) break;
      const { done, value } = next;
      pending = undefined;
      if (done) return concat(chunks);
      chunks.push(value);
      size += value.length;
      overflow = refusal(size);
    }
    return undefined;
  };
  const bytes = await within(limits.waitMs, readAll());
  if (bytes) return { bytes };

  overflow ??= "too-slow";
  // The chunks stay in memory until the client has taken them, however soon the caller releases its reservation.
  const unsent = limits.reservation?.handOver();
  const { readable, writable } = new Pipe<Uint8Array, Uint8Array>();
  const writer = writable.getWriter();
  const passOn = async () => {
    try {
      for (let chunk = chunks.shift(); chunk; chunk = chunks.shift()) await writer.write(chunk);
    } finally {
      unsent?.release();
    }
    const next = await Promise.race([pending, writer.closed]);
    if (next?.value) await writer.write(next.value);
    reader.releaseLock();
    writer.releaseLock();
    await body.pipeTo(writable).catch(async (error) => {
      if (!/not implemented/.test(String(error))) throw error;
      const again = writable.getWriter();
      await copy(body, again).then(
        () => again.close(),
        (reason) => again.abort(reason),
      );
    });
  };
  // Whichever end has failed, the other learns of it.
  passOn().catch((reason) => Promise.allSettled([writer.abort(reason), reader.cancel(reason)]));
  return { overflow, stream: readable };
}

/** Drops a body that nobody will read. A body that has already failed needs no dropping. */
export function discard(body: { cancel(): Promise<void> } | null): void {
  body?.cancel().catch(() => undefined);
}
