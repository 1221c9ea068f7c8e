import { collect, copy, Pipe } from "./collect.ts";
import type { Defer } from "./time.ts";
import { KB } from "./units.ts";

/** A body that is all there by then was not being streamed, only sent without a length. */
const GLANCE = { maxBytes: 256 * KB, waitMs: 20 };

/**
 * The same response. If its body is still being produced, `last` runs when that ends or the client leaves, and the
 * client sees the end only afterwards. Rejects if the body breaks off at once.
 */
export async function beforeBodyEnds(
  response: Response,
  last: () => Promise<unknown>,
  defer: Defer,
): Promise<Response> {
  if (!response.body || response.headers.has("content-length")) return response;
  const glimpse = await collect(response, GLANCE);
  if ("bytes" in glimpse) return new Response(glimpse.bytes, response);

  const { readable, writable } = new Pipe<Uint8Array, Uint8Array>();
  const passOn = async () => {
    const writer = writable.getWriter();
    const [sent] = await Promise.allSettled([copy(glimpse.stream, writer)]);
    await last();
    await Promise.allSettled([sent.status === "rejected" ? writer.abort(sent.reason) : writer.close()]);
  };
  defer(passOn());
  return new Response(readable, response);
}
