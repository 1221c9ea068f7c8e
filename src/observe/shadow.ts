// Shadow mode: the origin answers every request, and the cache only notes what it would have done.
// Its entries have keys of their own and no bodies, so they can never be served.
import type { MemoryEntry } from "../cache/entry/memory-entry.ts";
import { type FillPermit, takeStamps } from "../cache/fill/permit.ts";
import { readResponse } from "../cache/fill/response.ts";
import { redisWrites, stampFetched, storeInMemory } from "../cache/fill/store.ts";
import { lookup } from "../cache/lookup/lookup.ts";
import { isFresh } from "../cache/lookup/result.ts";
import { type CacheRequest, logBackground } from "../cache/request.ts";
import { alreadyLogged } from "../store/breaker.ts";
import { discard } from "../util/collect.ts";
import { isWrong, type Observed } from "./audit.ts";
import type { ShadowResult } from "./signals.ts";

/** The entry that would have been served, or the permit of the fill that would have run. */
async function rehearse(request: CacheRequest): Promise<{ entry: MemoryEntry } | FillPermit> {
  // No lock is tried for, so nothing else would find what another isolate has stored.
  const found = await lookup(request, true);
  const entry = found.kind === "stale" && found.softPurged ? undefined : found.entry;
  return entry && isFresh(request, entry, Date.now()) ? { entry } : takeStamps(request, found);
}

async function store(
  request: CacheRequest,
  permit: FillPermit,
  copy: Response,
  askedAt: number,
): Promise<ShadowResult> {
  const reservation = request.engine.buffers.reserve();
  try {
    const result = await readResponse(request, copy, { askedAt, reservation, found: permit.found });
    if ("reason" in result) {
      discard(result.response.body);
      return copy.status === 304 || copy.status === 206 ? "miss" : "pass";
    }
    const entry = await stampFetched(request, result, permit.tokens);
    const pipeline = await redisWrites(request, storeInMemory(request, permit, result, entry));
    await pipeline.send(request.engine.store);
    return "miss";
  } finally {
    reservation.release();
  }
}

/** Gives the origin's response. The upstream's `pass` must give a decoded body, and the policy must keep no bodies. */
export async function shadow(observed: Observed): Promise<Response> {
  const { request, label, signals } = observed;
  const { engine, defer } = request;
  engine.purger.nudge(defer);
  const plan = engine.store.admits(defer) ? await rehearse(request).catch(alreadyLogged) : undefined;
  const askedAt = Date.now();
  const response = await request.upstream.pass();
  const copy = plan && request.method !== "HEAD" ? response.clone() : undefined;
  const note = async (): Promise<ShadowResult> => {
    if (!plan) return "pass";
    // A wrong entry stays, as it would in a cache that serves: each request that it would have answered counts.
    if ("entry" in plan) return copy && (await isWrong(observed, plan.entry, copy)) ? "wrong" : "hit";
    return copy ? store(request, plan, copy, askedAt) : "miss";
  };
  defer(
    note()
      .catch((error) => logBackground(engine, "shadow", error))
      .then((would) => signals.shadow(label, would || "pass")),
  );
  return response;
}
