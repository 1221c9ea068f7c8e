import { discard, Pipe } from "./collect.ts";
import { KB } from "./units.ts";

/** The source is read this far ahead of the client, so that a slow or absent client does not hide its end. */
const READ_AHEAD_BYTES = 256 * KB;

const FixedLength: (new (length: number) => TransformStream<Uint8Array>) | undefined =
  Object(globalThis).FixedLengthStream;

export interface Watch {
  onChunk?(chunk: Uint8Array): void;
  onLeave?(): void;
  /** Runs once, before the client sees the end. `whole`: the source neither broke off nor was given up. */
  beforeEnd(whole: boolean): Promise<unknown>;
  /** How long the source is still read after the client has left. */
  lingerMs: number;
  /** Tells of a client that leaves while the source is silent. */
  signal?: AbortSignal | undefined;
  /** The declared length. A client takes its last byte for the end. */
  length?: number | undefined;
}

/** Passes `source` on chunk by chunk, and sees it to its end. `done` must be kept alive, and never rejects early. */
export function passThrough(
  source: ReadableStream<Uint8Array>,
  { onChunk, onLeave, beforeEnd, lingerMs, signal, length }: Watch,
): { readable: ReadableStream<Uint8Array>; done: Promise<void> } {
  const { readable, writable } =
    FixedLength && length !== undefined ? new FixedLength(length) : new Pipe<Uint8Array, Uint8Array>();
  const [reader, writer] = [source.getReader(), writable.getWriter()];
  let state: "sending" | "lingering" | "given-up" | "ended" = "sending";
  let timer: ReturnType<typeof setTimeout> | undefined;
  let unsent = 0;
  let resume = () => {};

  function clientLeft(): void {
    if (state !== "sending") return;
    state = "lingering";
    timer = setTimeout(() => {
      state = "given-up";
      discard(reader);
    }, lingerMs);
    onLeave?.();
    resume();
  }

  function send(chunk: Uint8Array): void {
    const size = chunk.length;
    unsent += size;
    writer.write(chunk).then(() => {
      unsent -= size;
      resume();
    }, clientLeft);
  }

  /** Returns the chunk that completes a declared length, unsent. */
  async function pump(): Promise<Uint8Array | undefined> {
    for (let size = 0; ; ) {
      const { value } = await reader.read();
      if (!value) return undefined;
      onChunk?.(value);
      size += value.length;
      if (size === length) return value;
      if (state === "sending") send(value);
      while (state === "sending" && unsent > READ_AHEAD_BYTES) {
        await new Promise<void>((resolve) => {
          resume = resolve;
        });
      }
    }
  }

  async function run(): Promise<void> {
    const [pumped] = await Promise.allSettled([pump()]);
    const [whole, listening] = [pumped.status === "fulfilled" && state !== "given-up", state === "sending"];
    state = "ended";
    clearTimeout(timer);
    try {
      await beforeEnd(whole);
    } finally {
      if (pumped.status === "fulfilled" && pumped.value && listening) send(pumped.value);
      // Not awaited: this ends only when the client has taken it all.
      (whole && listening ? writer.close() : writer.abort(Object(pumped).reason)).catch(() => undefined);
    }
  }

  writer.closed.catch(clientLeft);
  if (signal?.aborted) clientLeft();
  else signal?.addEventListener("abort", clientLeft);
  return { readable, done: run() };
}
