// Shadow mode: the origin answers every request, and the cache only notes what it would have done.
// Its entries have keys of their own and no bodies, so they can never be served.
import { type Answer, answer } from "../http/cache-status.ts";
import { usability } from "../http/reuse.ts";
import type { ShadowResult } from "../observe/signals.ts";
import { alreadyLogged } from "../store/breaker.ts";
import { Trip } from "../store/store.ts";
import { discard } from "../util/collect.ts";
import { convict, differs } from "./audit.ts";
import { type Claim, claimAlone } from "./claim.ts";
import { draft } from "./draft.ts";
import type { Engine } from "./engine.ts";
import type { Held } from "./held.ts";
import { persist, remember, sealFetched } from "./keep.ts";
import { lookup, recall } from "./lookup.ts";
import { logUnattended, type Read } from "./read.ts";
import { lookupInRedis } from "./resolve.ts";

/** The entry that would have been served, or the claim of the fill that would have run. */
async function rehearse(engine: Engine, read: Read): Promise<{ held: Held } | Claim> {
  const recalled = recall(engine, read, Date.now());
  let found = await lookup(engine, read, recalled);
  // The copy in memory was purged, and another isolate may have stored its successor.
  if (recalled.fresh && !found.match) found = await lookupInRedis(engine, read, found);
  const held = found.match?.soft ? undefined : found.match?.held;
  const fresh = held && usability(held.entry.terms, read.wishes, Date.now()) === "fresh";
  return fresh ? { held } : claimAlone(engine, read, found);
}

/** A wrong entry stays, as it would in a cache that serves: each request that it would have answered counts. */
async function compare(
  engine: Engine,
  read: Read,
  held: Held,
  copy: Response | undefined,
): Promise<ShadowResult> {
  return copy && (await differs(engine, read, held, copy)) && (await convict(engine, read, held))
    ? "wrong"
    : "hit";
}

async function learn(
  engine: Engine,
  read: Read,
  claim: Claim,
  copy: Response,
  askedAt: number,
): Promise<ShadowResult> {
  const reservation = engine.buffers.reserve();
  try {
    const result = await draft(engine, read, copy, {
      askedAt,
      reservation,
      byOrigin: claim.found.place.vary.includes("origin"),
    });
    if ("refusal" in result) {
      if (result.body instanceof ReadableStream) discard(result.body);
      return copy.status === 304 || copy.status === 206 ? "miss" : "pass";
    }
    const held = await sealFetched(engine, read, result, claim.tokens);
    const trip = new Trip();
    await persist(engine, trip, remember(engine, read, claim, result, held));
    await trip.send(engine.store);
    return "miss";
  } finally {
    reservation.release();
  }
}

/** `read.source.pass` must give a decoded body, and `read.policy` must keep no bodies. */
export async function shadow(engine: Engine, read: Read): Promise<Answer> {
  engine.purger.nudge(read.defer);
  const plan = engine.store.admits(read.defer)
    ? await rehearse(engine, read).catch(alreadyLogged)
    : undefined;
  const askedAt = Date.now();
  const response = await read.source.pass();
  const copy = plan && read.label.method !== "HEAD" ? response.clone() : undefined;
  const note = async (): Promise<ShadowResult> => {
    if (!plan) return "pass";
    if ("held" in plan) return compare(engine, read, plan.held, copy);
    return copy ? learn(engine, read, plan, copy, askedAt) : "miss";
  };
  read.defer(
    note()
      .catch((error) => logUnattended(engine, "shadow", error))
      .then((would) => engine.signals.shadow(read.label, would || "pass")),
  );
  response.headers.delete("cache-namespace");
  read.source.relocation?.apply(response.headers);
  return answer(response, { outcome: "pass", source: "origin", fwd: "bypass", detail: "shadow" });
}
