// A write: send it, clear what it may have changed, and only then answer.
import { outwait } from "../cache/purger.ts";
import { SourceError, unreachable } from "../cache/read.ts";
import type { Answer } from "../http/cache-status.ts";
import { identify } from "../identity/identity.ts";
import { beforeBodyEnds } from "../util/body-end.ts";
import { clearsOf } from "./clears.ts";
import { originFailure } from "./failure.ts";
import { forward, passOn } from "./forward.ts";
import { longestLease } from "./leases.ts";
import type { Call } from "./runtime.ts";
import type { Site } from "./site.ts";
import { finishThrough, prepareThrough } from "./write-through.ts";

export interface WriteOptions {
  /** The body, where the request's own has been read. */
  body?: BodyInit;
  /** Why a POST that may be a read is not cached. It clears only if its route sets `clears` or `clearsEverywhere`. */
  doubt?: string | undefined;
}

/** Runs to its end even if the client leaves: the origin may have acted, so the clear must follow. */
export function write(call: Call, site: Site, options: WriteOptions = {}): Promise<Answer> {
  const work = run(call, site, options);
  call.defer(Promise.allSettled([work]));
  return work;
}

async function run(call: Call, site: Site, { body, doubt }: WriteOptions): Promise<Answer> {
  const { request, runtime, defer } = call;
  const who = site.match && (await identify(site.match, request.headers, runtime.jwt));
  const route = site.match?.route;
  const certain = !doubt || Boolean(route?.clears?.length || route?.clearsEverywhere.length);
  const scopesAfter = (response?: Response) => clearsOf(call, { site, who, certain }, response);
  /** Clears unless that is `done`, and waits out any lease. Returns the detail to report if it failed. */
  const settle = async (response?: Response, done = false) => {
    const scopes = scopesAfter(response);
    if (!done && !(await runtime.engine.purger.clear(scopes, defer))) return "clear-failed";
    if (!runtime.settings.audit.shadow) await outwait(longestLease(runtime.routes.all, scopes));
    return undefined;
  };

  const through = await prepareThrough(call, site);
  let response: Response | undefined;
  let uncached = doubt;
  try {
    response = await forward(call, site, {
      ...(body !== undefined && { body }),
      ...(through && { headers: through.sent, decode: true }),
      // The origin may commit after we have given up, and a read in between would store the old state.
      onOverdue: (late) => defer(late.then(settle)),
    });
    if (through && response.status === 200) {
      const result = await finishThrough(call, through, response, scopesAfter(response), (done) =>
        settle(response, done),
      );
      if (!("refusal" in result)) return result;
      uncached = result.refusal;
      response = new Response(result.body, result);
    }
    // An origin that streams its answer may commit after the head, so the clear is repeated at the end.
    const head = response;
    response = await beforeBodyEnds(head, () => settle(head), { defer, signal: request.signal }).catch(
      unreachable,
    );
  } catch (error) {
    const detail = await settle(response);
    if (error instanceof SourceError)
      return originFailure(call, error, { outcome: "write", fwd: "method", detail });
    throw error;
  }
  return passOn(response, site, {
    outcome: "write",
    fwd: "method",
    detail: (await settle(response)) ?? uncached,
  });
}
