// Stores the answer to a PUT or PATCH as the entry for a GET of its URL.

import type { Claim } from "../cache/claim.ts";
import { deliverOwn } from "../cache/deliver.ts";
import { type Draft, draft, type Rejected } from "../cache/draft.ts";
import { beforeOverwrite, overwrite } from "../cache/overwrite.ts";
import type { Read } from "../cache/read.ts";
import type { Scope } from "../cache/scopes.ts";
import type { Answer } from "../http/cache-status.ts";
import { EVERY_FIELD, offeredVariants } from "../http/vary.ts";
import { exposureOf } from "../identity/credentials.ts";
import { identify } from "../identity/identity.ts";
import { alreadyLogged } from "../store/breaker.ts";
import { headersToForward } from "./forward.ts";
import { planRead } from "./plan.ts";
import { methodOverride } from "./query.ts";
import type { Call } from "./runtime.ts";
import type { Site } from "./site.ts";

export interface Through {
  read: Read;
  claim: Claim;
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
export async function prepareThrough(call: Call, site: Site): Promise<Through | undefined> {
  const { request, runtime, defer, mount } = call;
  const replaces =
    (request.method === "PUT" || request.method === "PATCH") && !methodOverride(request.headers);
  const wanted = replaces && site.match?.route.writeThrough;
  if (!wanted || runtime.settings.audit.shadow || !runtime.engine.store.admits(defer)) return undefined;
  const reader = runtime.sites.ofRead(request.url, mount);
  // The origin got the whole query, so what the key leaves out may have shaped its answer.
  if (
    reader.match?.route.bypass ||
    reader.uncached ||
    reader.address.ambiguous ||
    reader.address.search !== site.search
  )
    return undefined;
  const who = reader.match && (await identify(reader.match, request.headers, runtime.jwt));
  if (typeof who === "string") return undefined;

  const planned = planRead({ ...call, request: readAfter(request) }, reader, who).read;
  // Unlike a read on a public route, a write reaches the origin with its credentials.
  const exposed =
    reader.policy.audience === "public" && exposureOf(request.headers, runtime.routes) !== "none";
  const read: Read = {
    ...planned,
    conditions: new Headers(),
    vets: (body) => (body.length === 0 ? "empty" : undefined),
    exposure: exposed ? "credential" : planned.exposure,
  };
  const claim = await beforeOverwrite(runtime.engine, planned).catch(alreadyLogged);
  const sent = headersToForward(call, site);
  // The entry is for every client, so its ETag must be that of the plain bytes.
  if (sent.has("accept-encoding")) sent.set("accept-encoding", "identity");
  return claim && { read, claim, askedAt: Date.now(), sent };
}

/**
 * The write's answer as an entry, if it can carry all that a read's would. Without the read's `Vary` it would reach the
 * wrong clients, and without its groups or namespace a purge would miss it.
 */
function asARead({ read, claim: { found }, sent }: Through, answer: Draft): Draft | undefined {
  const { entry, vary } = answer;
  const asRead = read.source.headers();
  // The variant is computed from what a read would send, and on a public route a write sends more.
  if (vary.some((name) => sent.get(name) !== asRead.get(name))) return undefined;
  const last = found.hint;
  if (!last || found.place.vary.includes(EVERY_FIELD)) {
    // No read has shown its labels. So the entry is for this client's headers alone, and falls to any purge.
    const variants = offeredVariants([EVERY_FIELD], asRead, new Headers());
    return { ...answer, vary: [EVERY_FIELD], entry: { ...entry, variants } };
  }
  const alike =
    found.place.vary.every((name) => vary.includes(name)) &&
    last.groups.every((group) => entry.groups.includes(group)) &&
    (!last.namespace || last.namespace === entry.namespace);
  return alike ? answer : undefined;
}

/**
 * Clears `scopes` and stores the 200 `response` if it may be. `settle` is the ordinary clear, for when it may not;
 * it returns the detail to report. A response that can never be stored comes back uncleared. Rejects with a
 * `SourceError`, before any clear, if the body breaks off.
 */
export async function finishThrough(
  { runtime: { engine } }: Call,
  through: Through,
  response: Response,
  scopes: Scope[],
  settle: (cleared: boolean) => Promise<string | undefined>,
): Promise<Answer | Rejected> {
  const { read, claim, askedAt } = through;
  const reservation = engine.buffers.reserve();
  try {
    const result = await draft(engine, read, response, {
      askedAt,
      reservation,
      byOrigin: claim.found.place.vary.includes("origin"),
    });
    const report = { outcome: "write", source: "origin", fwd: "method" } as const;
    if ("refusal" in result) return result;
    const storable = asARead(through, result);
    if (!storable)
      return deliverOwn(result, read, { ...report, detail: (await settle(false)) ?? "unlike-read" });
    const stored = await overwrite(engine, read, claim, storable, scopes).catch(alreadyLogged);
    const unstored = stored === undefined ? "redis-unavailable" : "overlapped";
    const detail = (await settle(stored !== undefined)) ?? (stored ? undefined : unstored);
    return deliverOwn(result, read, { ...report, stored: stored === true, detail });
  } finally {
    reservation.release();
  }
}
