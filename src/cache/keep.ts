// Gives a draft its stamps, and puts it in memory and in Redis.

import { encode } from "../store/format.ts";
import type { Guide } from "../store/records.ts";
import { Trip } from "../store/store.ts";
import { MINUTE } from "../util/units.ts";
import type { Claim } from "./claim.ts";
import type { Draft } from "./draft.ts";
import type { Engine } from "./engine.ts";
import { Held } from "./held.ts";
import { slotId } from "./keys.ts";
import type { Read } from "./read.ts";
import { hasManyGroups, scopesOf } from "./scopes.ts";
import type { Tokens } from "./stamps.ts";
import { chooseSlot, mergeSlots } from "./variants.ts";

/** How long the names of a response that could not be kept wait for the next fill. */
const HINT_MS = 5 * MINUTE;

export const stampKeysOf = ({ keys }: Engine, read: Read, { entry }: Draft): string[] =>
  keys.stamps(scopesOf(read.subject, entry));

/** The stamps of an entry whose groups are too many to take, or not known. Every purge deletes the guard. */
export const guardedKeysOf = ({ keys }: Engine, read: Read): string[] => [
  ...keys.stamps(scopesOf(read.subject)),
  keys.guard,
];

/** The entry with these stamps. Undefined if `tokens` lacks one of them. */
export function seal(read: Read, draft: Draft, keys: readonly string[], tokens: Tokens): Held | undefined {
  const stamps: [string, string][] = [];
  for (const key of keys) {
    const token = tokens.get(key);
    if (token === undefined) return undefined;
    stamps.push([key, token]);
  }
  return new Held({ ...draft.entry, stamps }, read.policy.etagOnly ? undefined : draft.body);
}

/**
 * Seals a fetched draft. If its response named stamps that were not taken beforehand, a purge of one may have
 * run during the fetch, so it takes them now and then looks whether any purge at all has moved the guard.
 */
export async function sealFetched(
  engine: Engine,
  read: Read,
  draft: Draft,
  before: Tokens,
): Promise<Held | undefined> {
  const needed = stampKeysOf(engine, read, draft);
  const held = seal(read, draft, needed, before);
  if (held) return held;
  if (hasManyGroups(draft.entry)) return seal(read, draft, guardedKeysOf(engine, read), before);
  const { keys, stamps, store } = engine;
  const trip = new Trip();
  const late = stamps.take(trip, needed, before, draft.entry.terms.deleteAt - Date.now());
  // A write and not a GET, so that no lagging replica can answer it.
  const guard = stamps.take(trip, [keys.guard], new Map(), 0);
  await trip.send(store);
  const unmoved = guard.actual().get(keys.guard) === before.get(keys.guard);
  return unmoved ? seal(read, draft, needed, late.actual()) : undefined;
}

export type Write = [id: string, item: Held | Guide];

/**
 * Puts `held` in memory, or only the draft's names if there is no `held`. Returns what Redis should get too:
 * nothing, if a fill that began later has finished first.
 */
export function remember(
  { memory }: Engine,
  read: Read,
  claim: Claim,
  draft: Draft,
  held: Held | undefined,
): Write[] {
  const { vary, entry } = draft;
  const known = memory.guide(read.id) ?? claim.found.place.guide;
  const slots = mergeSlots(vary, known);
  const slot = entry.variants[0] === undefined ? undefined : chooseSlot(slots, entry.variants[0]);
  const id = slot === undefined ? read.id : slotId(read.id, slot);
  if ((memory.held(id)?.entry.askedAt ?? 0) > entry.askedAt) return [];

  const writes: Write[] = held ? [[id, held]] : [];
  if (!held || slot !== undefined) {
    if (held && slot !== undefined) slots[slot] = entry.variants;
    const deleteAt = Math.max(known?.deleteAt ?? 0, held ? entry.terms.deleteAt : Date.now() + HINT_MS);
    const { groups, namespace } = entry;
    writes.push([read.id, { kind: "guide", vary, slots, groups, namespace, deleteAt }]);
  }
  for (const [at, item] of writes) memory.set(at, item);
  // The reading is from before the fetch, so a purge that has come since waits out this lease too.
  held?.confirm(claim.found.reading);
  return writes;
}

/** Adds `writes` to `trip`, each body before whatever points to it. */
export async function persist(
  { keys, stamps, settings }: Engine,
  trip: Trip,
  writes: Write[],
): Promise<void> {
  for (const [id, item] of writes) {
    const isEntry = item instanceof Held;
    const { value, apart } = await (isEntry
      ? encode(item.entry, item.body, settings.compress)
      : encode(item));
    const ttlMs = Math.max(1, Math.ceil((isEntry ? item.entry.terms : item).deleteAt - Date.now()));
    if (apart) trip.add({ op: "put", key: keys.body(id), value: apart, ttlMs });
    trip.add({ op: "put", key: keys.entry(id), value, ttlMs });
    if (isEntry) stamps.extend(trip, item.entry);
  }
}
