// When a write clears: at each moment by which it may have been committed. The proxy and the middleware share this.
//
//   A whole answer           once
//   A streamed answer        at its head, if the client leaves, and before the client sees its end
//   A 504                    once, and again after 1 s and 20 s
//   No answer in time        once, and again when the origin has finished after all (write.ts)
import { beforeBodyEnds, LINGER_MS } from "../../util/body-end.ts";
import type { Bytes } from "../../util/bytes.ts";
import { type Defer, sleep } from "../../util/time.ts";
import { SECOND } from "../../util/units.ts";

export interface Driven {
  /** Clears by what is known so far: the head of the answer, and its body if that came at once. False if it failed. */
  clear(head?: Response, whole?: Bytes): Promise<boolean>;
  defer: Defer;
  /** The client's. */
  signal: AbortSignal;
}

/** For an origin that may still be at work, and will not tell us when it has finished. */
export function clearAgainLater({ clear, defer }: Driven, head?: Response): void {
  for (const ms of [SECOND, LINGER_MS]) defer(sleep(ms).then(() => clear(head)));
}

/**
 * Clears for an answer, and gives the response for the client. An origin that streams may commit after its head, so
 * the clear is repeated before the client sees the end. `runsOn`: it may commit later still. Rejects, before any clear,
 * if the body breaks off at once.
 */
export async function clearForAnswer(driven: Driven, head: Response, runsOn = false) {
  // A 504 is from a gateway that has given up waiting for the app behind it.
  if (runsOn || head.status === 504) clearAgainLater(driven, head);
  const { response, whole } = await beforeBodyEnds(head, () => driven.clear(head), driven);
  return { response, streams: !whole, cleared: await driven.clear(head, whole) };
}
