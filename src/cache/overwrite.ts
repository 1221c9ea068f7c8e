// A write whose result becomes the entry.
//
// Of two overlapping writes we cannot know which one the source kept, so neither may stay cached. Each takes the
// entry's stamps before it starts, and afterwards swaps a new token into those that it clears. The write that
// ends second finds other tokens than it took, and stores nothing; and its swap has voided the first one's entry.
import { EVERY_FIELD } from "../http/vary.ts";
import { alreadyLogged } from "../store/breaker.ts";
import { Trip } from "../store/store.ts";
import { type Claim, claimAlone, expectedLife } from "./claim.ts";
import type { Draft } from "./draft.ts";
import type { Engine } from "./engine.ts";
import { guardedKeysOf, persist, remember, seal, stampKeysOf } from "./keep.ts";
import { lookup, recall } from "./lookup.ts";
import type { Read } from "./read.ts";
import { hasManyGroups, ownScope, type Scope } from "./scopes.ts";

/** Takes the stamps of the entry that `read` would get. Call it before the write starts. */
export async function beforeOverwrite(engine: Engine, read: Read): Promise<Claim> {
  return claimAlone(engine, read, await lookup(engine, read, recall(engine, read, Date.now())));
}

/**
 * Purges `clears` and stores `draft` unless another write or a purge came between. Returns whether it was stored.
 * Rejects with a `StoreError` if the purge is not confirmed.
 */
export async function overwrite(
  engine: Engine,
  read: Read,
  claim: Claim,
  draft: Draft,
  clears: readonly Scope[],
): Promise<boolean> {
  const { keys, stamps, store } = engine;
  const guarded = hasManyGroups(draft.entry) || draft.vary.includes(EVERY_FIELD);
  const needed = guarded ? guardedKeysOf(engine, read) : stampKeysOf(engine, read, draft);
  const cleared = keys.stamps([...clears, ownScope(read.subject)]);
  const others = cleared.filter((key) => !needed.includes(key));
  const lifeMs = expectedLife(read.policy);

  const trip = new Trip();
  const taken = stamps.take(trip, needed, claim.tokens, lifeMs);
  const guard = stamps.replace(trip, keys.guard, 0);
  if (others.length > 0) trip.add({ op: "remove", keys: others });
  const swaps = cleared
    .filter((key) => needed.includes(key))
    .map((key) => ({ key, ...stamps.replace(trip, key, lifeMs) }));
  await trip.send(store);

  const tokens = taken.actual();
  const namedLate = guarded || needed.some((key) => !claim.tokens.has(key));
  const alone =
    swaps.every(({ key, previous }) => previous() === tokens.get(key)) &&
    (!namedLate || guard.previous() === claim.tokens.get(keys.guard));
  if (!alone) return false;

  for (const { key, token } of swaps) tokens.set(key, token);
  tokens.set(keys.guard, guard.token);
  const storing = new Trip();
  await persist(engine, storing, remember(engine, read, claim, draft, seal(read, draft, needed, tokens)));
  await storing.send(store).catch(alreadyLogged);
  return true;
}
