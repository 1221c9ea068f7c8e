// Stores the answer to a PUT or PATCH as the entry for a GET of its URL.
import type { Claim } from "../cache/claim.ts";
import { deliverOwn } from "../cache/deliver.ts";
import { type Draft, draft, type Rejected } from "../cache/draft.ts";
import { beforeOverwrite, overwrite } from "../cache/overwrite.ts";
import type { Read } from "../cache/read.ts";
import type { Scope } from "../cache/scopes.ts";
import type { Answer } from "../http/cache-status.ts";
import { exposureOf } from "../identity/credentials.ts";
import { identify } from "../identity/identity.ts";
import { alreadyLogged } from "../store/breaker.ts";
import { planRead } from "./plan.ts";
import { methodOverride } from "./query.ts";
import type { Call } from "./runtime.ts";
import type { Site } from "./site.ts";

export interface Through {
  read: Read;
  claim: Claim;
  askedAt: number;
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

  const planned = planRead(call, reader, who).read;
  // Unlike a read on a public route, a write reaches the origin with its credentials.
  const exposed =
    reader.policy.audience === "public" && exposureOf(request.headers, runtime.routes) !== "none";
  const read: Read = {
    ...planned,
    conditions: new Headers(),
    vets: (body) => (body.length === 0 ? "empty" : undefined),
    exposure: exposed ? "credential" : planned.exposure,
  };
  const claim = await beforeOverwrite(runtime.engine, read).catch(alreadyLogged);
  return claim && { read, claim, askedAt: Date.now() };
}

/**
 * Whether the write's response is labelled as the last read's was. Without the read's `Vary` it would reach the
 * wrong clients, and without its groups or namespace a purge would miss it.
 */
function likeARead({ read, claim: { found } }: Through, { entry, vary }: Draft): boolean {
  const originNamed = (groups: string[] = []) => groups.some((group) => !read.subject.groups.includes(group));
  return (
    (found.place.guide?.vary ?? []).every((name) => vary.includes(name)) &&
    (originNamed(entry.groups) || !originNamed(found.hint?.groups)) &&
    (entry.namespace !== null || !found.hint?.namespace)
  );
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
    const result = await draft(engine, read, response, { askedAt, reservation });
    const report = { outcome: "write", source: "origin", fwd: "method" } as const;
    if ("refusal" in result) return result;
    if (!likeARead(through, result))
      return deliverOwn(result, read, { ...report, detail: (await settle(false)) ?? "unlike-read" });
    const stored = await overwrite(engine, read, claim, result, scopes).catch(alreadyLogged);
    const unstored = stored === undefined ? "redis-unavailable" : "overlapped";
    const detail = (await settle(stored !== undefined)) ?? (stored ? undefined : unstored);
    return deliverOwn(result, read, { ...report, stored: stored === true, detail });
  } finally {
    reservation.release();
  }
}
