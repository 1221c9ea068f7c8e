import type { Bytes } from "./bytes.ts";
import { collect } from "./collect.ts";
import { passThrough } from "./pass-through.ts";
import type { Defer } from "./time.ts";
import { KB, SECOND } from "./units.ts";

/** A body that is all there by then was not being streamed. */
const GLANCE = { maxBytes: 256 * KB, waitMs: 20 };

/** How long a write is followed once nobody waits for it. With the clear, it fits in the 30 s of `waitUntil`. */
export const LINGER_MS = 20 * SECOND;

/**
 * The same response, and its `whole` body if that is there at once. Rejects if the body breaks off at once.
 *
 * If the body is still being produced, `last` runs when it ends, and the client sees the end only afterwards. If the
 * client leaves, `last` runs then as well, and the source is read on for `LINGER_MS`, since it may commit only at its end.
 * `last` resolves to whether it succeeded. No header is left to report a failure at the end, so there it gets a second try.
 */
export async function beforeBodyEnds(
  response: Response,
  last: () => Promise<boolean>,
  { defer, signal }: { defer: Defer; signal: AbortSignal },
): Promise<{ response: Response; whole?: Bytes }> {
  if (!response.body) return { response, whole: new Uint8Array() };
  const glimpse = await collect(response, GLANCE);
  if ("bytes" in glimpse) return { response: new Response(glimpse.bytes, response), whole: glimpse.bytes };

  // The length of an encoded body is not that of what is read here.
  const declared = response.headers.has("content-encoding") ? null : response.headers.get("content-length");
  const length = /^\d+$/.test(declared ?? "") ? Number(declared) : undefined;
  const { readable, done } = passThrough(glimpse.stream, {
    onLeave: () => defer(last()),
    beforeEnd: async () => (await last()) || last(),
    lingerMs: LINGER_MS,
    signal,
    length,
  });
  defer(done);
  return { response: new Response(readable, response) };
}
