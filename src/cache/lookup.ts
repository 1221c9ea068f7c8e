// Finds a request's entry, in memory first, and proves that no purge has touched it.

import { usability } from "../http/reuse.ts";
import { type Reading, STAMPS_ONLY } from "../store/shared-reads.ts";
import type { Engine } from "./engine.ts";
import { Held } from "./held.ts";
import { locate, type Place, suits } from "./place.ts";
import type { Read } from "./read.ts";
import { type Found, lookupInRedis } from "./resolve.ts";
import { hasManyGroups } from "./scopes.ts";
import { standing } from "./stamps.ts";

/** What this isolate's memory has for a request. */
export interface Recalled {
  place: Place;
  held: Held | undefined;
  /** Whether `held` is fresh enough, so that only its stamps need checking. */
  fresh: boolean;
}

export function recall({ memory }: Engine, read: Read, now: number): Recalled {
  const first = memory.get(read.id);
  const place = locate(read, first instanceof Held ? undefined : first);
  const item = place.id === read.id ? first : memory.get(place.id);
  const held = item instanceof Held && suits(item.entry, read, place, now) ? item : undefined;
  return {
    place,
    held,
    fresh: held !== undefined && usability(held.entry.terms, read.wishes, now) === "fresh",
  };
}

/** Whether a lease lets `held` be served without a check. */
export function underLease({ purger }: Engine, read: Read, held: Held, now: number): boolean {
  const age = now - held.checkedAt;
  return (
    age >= 0 && age < read.leaseMs && held.checkedTick > purger.leasesFrom && purger.uncleared.size === 0
  );
}

/** Reads the stamps of `held`, in a check that begins after this call. */
export const check = (engine: Engine, read: Read, held: Held): Promise<Reading> =>
  engine.reads.read(STAMPS_ONLY, held.stampKeys, read.defer);

export async function lookup(engine: Engine, read: Read, { place, held, fresh }: Recalled): Promise<Found> {
  if (held && fresh) {
    const reading = await check(engine, read, held);
    const state = standing(held.entry, reading.values, read.arrival.uncleared);
    if (state === "current") {
      held.confirm(reading);
      return { reading, place, match: { held, soft: false, source: "memory" }, hint: held.entry };
    }
    // Another isolate may have refilled it. The claim that follows a miss reads the entry anyway.
    if (state === "purged" && !hasManyGroups(held.entry))
      return { reading, place, match: undefined, hint: held.entry };
  }
  return lookupInRedis(engine, read, { place, hint: held?.entry ?? place.guide });
}
