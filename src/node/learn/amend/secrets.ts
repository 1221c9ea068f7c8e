// An endpoint that hands out a credential is never cached: a stored token outlives its expiry, and lies in Redis.
import type { Diagnosis } from "../causes/diagnose.ts";
import { lifetimeOf } from "../causes/timelines.ts";
import type { Endpoint } from "../endpoints.ts";
import { placeOf } from "../recording/exchange.ts";
import { type Draft, listOf } from "./draft.ts";
import { bypass } from "./mend.ts";

/** Gives the diagnoses of the other endpoints. */
export function spareCredentials(draft: Draft, diagnoses: Diagnosis[], all: Endpoint[]): Diagnosis[] {
  return diagnoses.filter(({ endpoint, observations }) => {
    const secret = observations.find(({ read, content }) => content?.secret && lifetimeOf(read) > 0);
    if (secret)
      bypass(draft, endpoint, all, `hands out a token or a key, as at ${placeOf(secret.read.exchange)}`);
    return !secret;
  });
}

/**
 * Better Auth and Auth.js hand out tokens on many paths beside their lookup, of which a recording has only a few.
 * `alone`: a lookup that has no such siblings is bypassed too.
 */
export function spareLookups(draft: Draft, alone: boolean): void {
  for (const { lookup } of listOf(draft.config.identity)) {
    if (!lookup) continue;
    const path = lookup.replace(/\?.*/, "");
    const folder = /^.*\/auth\//.exec(path)?.[0];
    const route = draft.match({ method: "GET", path: folder ? `${folder}~` : path });
    if (!route?.ttl || route.bypass || route.protocol || !(folder || alone)) continue;
    const why = folder
      ? "the lookup and its siblings hand out sessions and tokens"
      : "the lookup shows a client its session";
    draft.set(draft.split(route, folder ? `${folder}*` : path), "bypass", true, why);
  }
}
