// Stores the answer to a PUT or PATCH as the entry for a GET of its URL.

import { deliverFetched } from "../../cache/deliver.ts";
import type { FetchedResponse } from "../../cache/entry/memory-entry.ts";
import { beforeOverwrite, overwrite } from "../../cache/fill/overwrite.ts";
import type { FillPermit } from "../../cache/fill/permit.ts";
import { readResponse, type Uncacheable } from "../../cache/fill/response.ts";
import type { Scope } from "../../cache/key/scopes.ts";
import type { CacheRequest } from "../../cache/request.ts";
import type { Answer } from "../../http/cache-status.ts";
import { methodOverride } from "../../http/methods.ts";
import type { Reason } from "../../http/reasons.ts";
import { EVERY_FIELD, offeredVariants } from "../../http/vary.ts";
import { credentialsIn, credentialsOf } from "../../identity/credentials.ts";
import { alreadyLogged } from "../../store/breaker.ts";
import { confirmedCallerOf } from "../identity/caller.ts";
import { headersToForward } from "../origin/forward.ts";
import { planRead } from "../read/plan.ts";
import type { RoutedUrl } from "../routed-url.ts";
import type { RequestContext } from "../runtime.ts";

export interface Through {
  /** The read whose entry the answer becomes. */
  read: CacheRequest;
  permit: FillPermit;
  askedAt: number;
  /** The write's headers, as the origin gets them. */
  sent: Headers;
}

/** The GET that this write's client would send. A browser names its own origin on a write, and not on a read. */
function readAfter({ url, headers }: Request): Request {
  const read = new Request(url, { headers });
  if (headers.get("origin") === new URL(url).origin) read.headers.delete("origin");
  return read;
}

/** Takes the entry's stamps before the write is sent. Undefined if this write's answer is not to be stored. */
export async function prepareThrough(
  context: RequestContext,
  routed: RoutedUrl,
): Promise<Through | undefined> {
  const { request, runtime, mount } = context;
  const replaces =
    (request.method === "PUT" || request.method === "PATCH") && !methodOverride(request.headers);
  const wanted = replaces && routed.match?.route.writeThrough;
  if (!wanted || runtime.settings.audit.shadow) return undefined;
  const reader = runtime.urls.recent("GET", request.url, mount);
  // The origin got the whole query, so what the key leaves out may have shaped its answer.
  if (
    reader.match?.route.bypass ||
    reader.uncached ||
    reader.address.ambiguous ||
    reader.address.search !== routed.search
  )
    return undefined;
  const { who } = await confirmedCallerOf(context, reader);
  if (typeof who === "string") return undefined;

  const planned = planRead(
    { ...context, request: readAfter(request) },
    { kind: "read", routed: reader },
    { who },
  ).request;
  // Unlike a read on a public route, a write reaches the origin with its credentials.
  const exposed =
    reader.policy.audience === "public" &&
    credentialsOf(request.headers, credentialsIn(request.headers, runtime.routes).named) !== "none";
  const read: CacheRequest = {
    ...planned,
    conditions: new Headers(),
    refusalFor: (body) => (body.length === 0 ? "empty" : undefined),
    credentials: exposed ? "credential" : planned.credentials,
  };
  const permit = await beforeOverwrite(planned);
  const sent = headersToForward(context, routed);
  // The entry is for every client, so its ETag must be that of the plain bytes.
  if (sent.has("accept-encoding")) sent.set("accept-encoding", "identity");
  return permit && { read, permit, askedAt: Date.now(), sent };
}

/**
 * The write's answer as an entry, if it can carry all that a read's would. Without the read's `Vary` it would reach the
 * wrong clients, and without its groups or namespace a purge would miss it.
 */
function asARead(
  { read, permit: { found }, sent }: Through,
  answer: FetchedResponse,
): FetchedResponse | undefined {
  const { record, vary } = answer;
  const asRead = read.upstream.headers();
  // The variant is computed from what a read would send, and on a public route a write sends more.
  if (vary.some((name) => sent.get(name) !== asRead.get(name))) return undefined;
  const last = found.lastNames;
  if (!last || found.slot.vary.includes(EVERY_FIELD)) {
    // No read has shown its labels. So the entry is for this client's headers alone, and falls to any purge.
    const variants = offeredVariants([EVERY_FIELD], asRead, new Headers());
    return { ...answer, vary: [EVERY_FIELD], record: { ...record, variants } };
  }
  const alike =
    found.slot.vary.every((name) => vary.includes(name)) &&
    last.groups.every((group) => record.groups.includes(group)) &&
    (!last.namespace || last.namespace === record.namespace);
  return alike ? answer : undefined;
}

/**
 * Clears `scopes` and stores the 200 `response` if it may be. `settle` is the ordinary clear, for when it may not;
 * it returns the detail to report. A response that can never be stored comes back uncleared. Rejects with a
 * `UpstreamError`, before any clear, if the body breaks off.
 */
export async function finishThrough(
  through: Through,
  response: Response,
  scopes: Scope[],
  settle: (cleared: boolean) => Promise<Reason | undefined>,
): Promise<Answer | Uncacheable> {
  const { read, permit, askedAt } = through;
  const reservation = read.engine.buffers.reserve();
  try {
    const result = await readResponse(read, response, { askedAt, reservation, found: permit.found });
    const report = { outcome: "write", source: "origin", fwd: "method" } as const;
    if ("reason" in result) return result;
    const storable = asARead(through, result);
    if (!storable)
      return deliverFetched(read, result, { ...report, detail: (await settle(false)) ?? "unlike-read" });
    const stored = await overwrite(read, permit, storable, scopes).catch(alreadyLogged);
    const unstored = stored === undefined ? "redis-unavailable" : "overlapped";
    const detail = (await settle(stored !== undefined)) ?? (stored ? undefined : unstored);
    return deliverFetched(read, result, { ...report, stored: stored === true, detail });
  } finally {
    reservation.release();
  }
}
