// Reads an entry from Redis, through its guide if it has one, and judges it by its stamps.

import { type Decoded, decode } from "../store/format.ts";
import type { Entry, Guide, Names } from "../store/records.ts";
import { type Reading, STAMPS_ONLY } from "../store/shared-reads.ts";
import type { Engine } from "./engine.ts";
import type { Held } from "./held.ts";
import { entryKeys, locate, type Place, suits } from "./place.ts";
import type { Read } from "./read.ts";
import { scopesOf } from "./scopes.ts";
import { standing } from "./stamps.ts";
import { mergeSlots } from "./variants.ts";

/** An entry that no hard purge has touched. It may be stale. */
export interface Match {
  held: Held;
  soft: boolean;
  source: "memory" | "redis";
}

export interface Found {
  /** What Redis held, read after the request arrived. */
  reading: Reading;
  place: Place;
  match: Match | undefined;
  /** The names of an earlier response. The next one is likely to have them too. */
  hint: Names | undefined;
  /** Round trips that it took after the first. */
  furtherTrips?: number;
}

/** Reads the entry and all the stamps that `last` leads us to expect, with the keys in `also`. */
export async function lookupInRedis(
  engine: Engine,
  read: Read,
  last: Pick<Found, "place" | "hint">,
  also: readonly string[] = [],
): Promise<Found> {
  const { keys, reads } = engine;
  const stamps = keys.stamps(scopesOf(read.subject, last.hint));
  const wanted = [...entryKeys(engine, read, last.place), ...stamps, keys.guard, ...also];
  return resolve(engine, read, await reads.read(read.id, wanted, read.defer), last.hint);
}

/** Works out what `start` means, reading on where a guide or an entry names keys that it lacks. */
export async function resolve(
  engine: Engine,
  read: Read,
  start: Reading,
  last: Names | undefined,
): Promise<Found> {
  const { keys, memory, signals } = engine;
  let reading = start;
  let furtherTrips = 0;
  const need = async (lane: string, wanted: readonly string[]) => {
    const missing = wanted.filter((key) => !reading.values.has(key));
    if (missing.length === 0) return;
    furtherTrips++;
    const more = await engine.reads.read(lane, missing, read.defer);
    reading = { ...reading, values: new Map([...more.values, ...reading.values]) };
  };
  const open = (id: string): Decoded | undefined => {
    const value = reading.values.get(keys.entry(id));
    const decoded = value ? decode(value) : undefined;
    if (value && !decoded) signals.error("entry", "a stored value is damaged or in an unknown format");
    return decoded;
  };

  let stored = open(read.id);
  const place = locate(
    read,
    stored?.record.kind === "entry" ? undefined : adopt(engine, read, stored?.record),
  );
  let hint = place.guide ?? last;
  // An unlisted variant is not worth a round trip of its own: the claim that follows a miss reads its slot.
  if (place.unlisted && !reading.values.has(keys.entry(place.id)))
    return { reading, place, match: undefined, hint };
  if (place.id !== read.id) {
    await need(read.id, [keys.entry(place.id), ...keys.stamps(scopesOf(read.subject, hint))]);
    stored = open(place.id);
  }

  // Memory may be ahead of Redis, while a store is on its way or after one has failed. Try the newer first.
  const own = memory.held(place.id);
  const theirs =
    stored?.record.kind === "entry" && stored.record.uid !== own?.entry.uid ? stored.record : undefined;
  const candidates = [theirs, own?.entry]
    .filter((entry): entry is Entry => entry !== undefined && suits(entry, read, place, Date.now()))
    .sort((a, b) => b.askedAt - a.askedAt);
  hint = candidates[0] ?? hint;
  for (const entry of candidates) {
    const refuted = entry.stamps.some(([key]) => reading.values.get(key) === null);
    if (!refuted)
      await need(
        STAMPS_ONLY,
        entry.stamps.map(([key]) => key),
      );
    const state = standing(entry, reading.values, read.arrival.uncleared);
    if (state === "purged") continue;
    if (entry !== own?.entry && stored?.coded === undefined) furtherTrips++;
    const held =
      entry === own?.entry ? own : stored && (await engine.loader.load(place.id, entry, stored, read.defer));
    if (!held) continue;
    if (state === "current") held.confirm(reading);
    if (held !== own && memory.held(place.id) === own) memory.set(place.id, held);
    const source = held === own ? "memory" : "redis";
    return { reading, place, match: { held, soft: state === "soft", source }, hint: entry, furtherTrips };
  }
  return { reading, place, match: undefined, hint, furtherTrips };
}

/** The guide to go by: Redis's, with the variants that only this isolate knows of so far. */
function adopt({ memory }: Engine, read: Read, stored: Guide | undefined): Guide | undefined {
  const own = memory.guide(read.id);
  if (!stored) return own && Date.now() < own.deleteAt ? own : undefined;
  const guide = { ...stored, slots: mergeSlots(stored.vary, stored, own) };
  // A bare hint must not push out an entry, which may be newer.
  if (guide.vary.length > 0) memory.set(read.id, guide);
  return guide;
}
