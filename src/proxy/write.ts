// A write: send it, clear what it may have changed, and only then answer.

import { waitOutLease } from "../cache/purge/purger.ts";
import { UpstreamError, unreachable } from "../cache/request.ts";
import type { Answer } from "../http/cache-status.ts";
import type { Reason } from "../http/reasons.ts";
import { identify } from "../identity/identify.ts";
import { beforeBodyEnds } from "../util/body-end.ts";
import { clearsOf } from "./clears.ts";
import { originFailure } from "./failure.ts";
import { forward, passOn } from "./forward.ts";
import { longestLease } from "./leases.ts";
import type { RoutedUrl } from "./routed-url.ts";
import type { RequestContext } from "./runtime.ts";
import { finishThrough, prepareThrough } from "./write-through.ts";

export interface WriteOptions {
  /** The body, where the request's own has been read. */
  body?: BodyInit;
  /** Why a POST that may be a read is not cached. It clears only if its route sets `clears` or `clearsEverywhere`. */
  doubt?: Reason | undefined;
}

/** Runs to its end even if the client leaves: the origin may have acted, so the clear must follow. */
export function write(
  context: RequestContext,
  routed: RoutedUrl,
  options: WriteOptions = {},
): Promise<Answer> {
  const work = run(context, routed, options);
  context.defer(Promise.allSettled([work]));
  return work;
}

async function run(
  context: RequestContext,
  routed: RoutedUrl,
  { body, doubt }: WriteOptions,
): Promise<Answer> {
  const { request, runtime, defer } = context;
  const who = routed.match && (await identify(routed.match, request.headers, runtime.jwt));
  const route = routed.match?.route;
  const certain = !doubt || Boolean(route?.clears?.length || route?.clearsEverywhere.length);
  const scopesAfter = (response?: Response) => clearsOf(context, { routed, who, certain }, response);
  /** Clears unless that is `done`, and waits out any lease. Returns the detail to report if it failed. */
  const settle = async (response?: Response, done = false): Promise<Reason | undefined> => {
    const scopes = scopesAfter(response);
    if (!done && !(await runtime.engine.purger.clear(scopes, defer))) return "clear-failed";
    if (!runtime.settings.audit.shadow) await waitOutLease(longestLease(runtime.routes.all, scopes));
    return undefined;
  };

  const through = await prepareThrough(context, routed);
  let response: Response | undefined;
  let uncached = doubt;
  try {
    response = await forward(context, routed, {
      ...(body !== undefined && { body }),
      ...(through && { headers: through.sent, decode: true }),
      // The origin may commit after we have given up, and a read in between would store the old state.
      onOverdue: (late) => defer(late.then(settle)),
    });
    if (through && response.status === 200) {
      const result = await finishThrough(through, response, scopesAfter(response), (done) =>
        settle(response, done),
      );
      if (!("reason" in result)) return result;
      uncached = result.reason;
      response = result.response;
    }
    // An origin that streams its answer may commit after the head, so the clear is repeated at the end.
    const head = response;
    response = await beforeBodyEnds(head, () => settle(head), { defer, signal: request.signal }).catch(
      unreachable,
    );
  } catch (error) {
    const detail = await settle(response);
    if (error instanceof UpstreamError)
      return originFailure(context, error, { outcome: "write", fwd: "method", detail });
    throw error;
  }
  return passOn(response, routed, {
    outcome: "write",
    fwd: "method",
    detail: (await settle(response)) ?? uncached,
  });
}
