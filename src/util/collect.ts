import type { Reservation } from "./allowance.ts";
import { type Bytes, concat } from "./bytes.ts";
import { within } from "./time.ts";

export type Overflow = "too-large" | "too-slow" | "buffers-full";

/** The whole body, or why it was not buffered and a stream that still yields all of it. */
export type Collected = { bytes: Bytes } | { overflow: Overflow; stream: ReadableStream<Uint8Array> };

export interface CollectLimits {
  maxBytes: number;
  waitMs: number;
  reservation?: Reservation;
}

type Message = Pick<Response, "body" | "headers">;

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
      const { done, value } = await pending;
      // Once the wait is over, this chunk belongs to the stream below.
      if (overflow) break;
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
  const stream = new ReadableStream<Uint8Array>({
    async pull(controller) {
      const buffered = chunks.shift();
      if (buffered) return controller.enqueue(buffered);
      const { done, value } = await (pending ?? reader.read());
      pending = undefined;
      if (done) controller.close();
      else controller.enqueue(value);
    },
    cancel: (reason) => reader.cancel(reason),
  });
  return { overflow, stream };
}

/** Drops a body that nobody will read. A body that has already failed needs no dropping. */
export function discard(body: ReadableStream | null): void {
  body?.cancel().catch(() => undefined);
}
