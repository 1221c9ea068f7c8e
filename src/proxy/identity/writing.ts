// A member of tenant A switches to B. The origin commits that, and before the write's clear has run, a read of theirs
// is still taken for A's and gets B's data. Stored, that would reach everybody in A. So a write leaves a mark on its
// tenant before it is sent, which its clear removes, and a tenant's entry is not stored while there is one.
import type { Engine } from "../../cache/engine.ts";
import type { Scope } from "../../cache/key/scopes.ts";
import { Pipeline } from "../../store/store.ts";

/** Concurrent writes each take a slot, so that one's end does not unmark another. */
const SLOTS = 8;

const slotOf = (tenant: string, slot: number): Scope => ["writing", tenant, String(slot)];

/** Shared by the writes that find no slot. None of them knows when the others end, so it is left to expire. */
const crowdOf = (tenant: string): Scope => ["writing", tenant, "crowd"];

export const writingScopes = (tenant: string): Scope[] => [
  ...Array.from({ length: SLOTS }, (_, slot) => slotOf(tenant, slot)),
  crowdOf(tenant),
];

/** Returns the scopes to clear after the write. Rejects with a `StoreError`. */
export async function markWriting(
  { store, keys }: Engine,
  tenants: string[],
  ttlMs: number,
): Promise<Scope[]> {
  const mark = (scope: Scope) => ({ key: keys.stamp(scope), value: "1", ttlMs });
  const first = Math.floor(Math.random() * SLOTS);
  const taken: Scope[] = [];
  let unmarked = tenants;
  for (let tries = 0; tries < SLOTS && unmarked.length > 0; tries++) {
    const pipeline = new Pipeline();
    const attempts = unmarked.map((tenant) => {
      const scope = slotOf(tenant, (first + tries) % SLOTS);
      return { tenant, scope, won: pipeline.add({ op: "setnx", ...mark(scope) }) };
    });
    await pipeline.send(store);
    taken.push(...attempts.filter(({ won }) => won()).map(({ scope }) => scope));
    unmarked = attempts.filter(({ won }) => !won()).map(({ tenant }) => tenant);
  }
  const pipeline = new Pipeline();
  for (const tenant of unmarked) pipeline.add({ op: "set", ...mark(crowdOf(tenant)) });
  await pipeline.send(store);
  return taken;
}
