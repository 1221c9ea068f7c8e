// A member of tenant A switches to B. The origin commits that, and before the write's clear has run, a read of theirs
// is still taken for A's and gets B's data. Stored, that would reach everybody in A. So a write leaves a mark on its
// tenant before it is sent, which its clear removes, and a tenant's entry is not stored while there is one.
import type { Engine } from "../../cache/engine.ts";
import type { Scope } from "../../cache/key/scopes.ts";
import { runOne } from "../../store/store.ts";

/** Concurrent writes each take a slot, so that one's end does not unmark another. */
const SLOTS = 8;
const TRIES = 3;

export const writingScopes = (tenant: string): Scope[] =>
  Array.from({ length: SLOTS }, (_, slot) => ["writing", tenant, String(slot)]);

/** Returns the scope to clear after the write: none, if others hold every slot tried. Rejects with a `StoreError`. */
export async function markWriting({ store, keys }: Engine, tenant: string, ttlMs: number): Promise<Scope[]> {
  const slots = writingScopes(tenant);
  const first = Math.floor(Math.random() * SLOTS);
  for (const scope of [...slots, ...slots].slice(first, first + TRIES)) {
    if (await runOne(store, { op: "setnx", key: keys.stamp(scope), value: "1", ttlMs })) return [scope];
  }
  return [];
}
