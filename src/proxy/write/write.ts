// A write: send it, clear what it may have changed, and only then answer.
import { UpstreamError, unreachable } from "../../cache/request.ts";
import type { Answer } from "../../http/cache-status.ts";
import { beforeBodyEnds, LINGER_MS } from "../../util/body-end.ts";
import type { Bytes } from "../../util/bytes.ts";
import { sleep } from "../../util/time.ts";
import { SECOND } from "../../util/units.ts";
import { withCookies } from "../identity/cookie-changes.ts";
import type { WriteIntent } from "../intent.ts";
import { originFailure } from "../origin/failure.ts";
import { forward, passOn } from "../origin/forward.ts";
import { clearingBeforeResults, mayRunOn, ranBy } from "../protocol.ts";
import type { RequestContext } from "../runtime.ts";
import { type Clearing, clearingFor, toTheEnd } from "./clearing.ts";
import type { Outcome } from "./clears.ts";
import { finishThrough, prepareThrough } from "./write-through.ts";

export const write = (context: RequestContext, intent: WriteIntent): Promise<Answer> =>
  toTheEnd(context, send(context, intent));

async function send(context: RequestContext, intent: WriteIntent): Promise<Answer> {
  const clearing = await clearingFor(context, intent);
  const answer = await sendAndClear(context, intent, clearing);
  return withCookies(answer, intent.routed, await clearing.cookies());
}

async function sendAndClear(
  context: RequestContext,
  intent: WriteIntent,
  clearing: Clearing,
): Promise<Answer> {
  const { request, defer } = context;
  const { routed, body } = intent;
  const through = await prepareThrough(context, routed);
  let response: Response | undefined;
  let uncached = intent.doubt;
  /** The origin may commit after the client has its answer. A later clear is then the final one. */
  let unfinished = false;
  let whole: Bytes | undefined;
  const outcomeOf = (head?: Response): Outcome => ({
    response: head,
    ran: head && ranBy(request, intent, head, whole),
  });
  /** For an origin that may still be at work, and will not tell us when it has finished. */
  function clearAgainLater(): void {
    unfinished = true;
    for (const ms of [SECOND, LINGER_MS])
      defer(sleep(ms).then(() => clearing.run(outcomeOf(response), { final: ms === LINGER_MS })));
  }
  try {
    response = await forward(context, routed, {
      ...(body !== undefined && { body }),
      ...(through && { headers: through.sent, decode: true }),
      // The origin may commit after we have given up, and a read in between would store the old state.
      onOverdue: (late) => {
        unfinished = true;
        defer(late.then((head) => clearing.run(outcomeOf(head))));
      },
    });
    const outcome = { response };
    // The answer to a switch is the new tenant's, and the entry that it would become is the old one's.
    const isShared = through?.read.policy.audience === "tenant";
    if (through && response.status === 200 && !(isShared && (await clearing.moved(outcome)))) {
      await clearing.overtaken();
      const result = await finishThrough(through, response, clearing.scopes(outcome), (done) =>
        clearing.run(outcome, { done }),
      );
      if (!("reason" in result)) return result;
      ({ reason: uncached, response } = result);
    }
    // A 504 is from a gateway that has given up waiting for the app behind it.
    if (response.status === 504 || mayRunOn(request, intent, response)) clearAgainLater();
    // An origin that streams its answer may commit after the head, so the clear is repeated at the end.
    const head = outcomeOf(response);
    const last = async (ended: boolean) => !(await clearing.run(head, { final: ended && !unfinished }));
    ({ response, whole } = await beforeBodyEnds(response, last, { defer, signal: request.signal }).catch(
      unreachable,
    ));
    if (!whole) response = clearingBeforeResults(intent, response, () => last(false));
  } catch (error) {
    // Cloudflare has given up, where we had not.
    if (!unfinished && error instanceof UpstreamError && error.reason === "timeout") clearAgainLater();
    const detail = await clearing.run(outcomeOf(response), { final: !unfinished });
    if (error instanceof UpstreamError)
      return originFailure(context, error, { outcome: "write", fwd: "method", detail });
    throw error;
  }
  const failed = await clearing.run(outcomeOf(response), { final: whole !== undefined && !unfinished });
  return passOn(response, routed, { outcome: "write", fwd: "method", detail: failed ?? uncached });
}
