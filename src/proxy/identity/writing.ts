// A member of tenant A switches to B. The origin commits that, and before the write's clear has run, a read of theirs
// is still taken for A's and gets B's data. Stored, that would reach everybody in A. So a write leaves a mark on its
// tenant before it is sent, which its clear removes, and a tenant's entry is not stored while there is one.
// It marks its user too: an overlapping switch may take them to a third tenant, of which this write knows nothing.
import type { Engine } from "../../cache/engine.ts";
import type { Scope } from "../../cache/key/scopes.ts";
import { Pipeline } from "../../store/store.ts";

/** Concurrent writes each take a slot, so that one's end does not unmark another. */
const SLOTS = 8;

const slotOf = (namespace: string, slot: number): Scope => ["writing", namespace, String(slot)];

/** Shared by the writes that find no slot. None of them knows when the others end, so it is left to expire. */
const crowdOf = (namespace: string): Scope => ["writing", namespace, "crowd"];

export const writingScopes = (namespace: string): Scope[] => [
  ...Array.from({ length: SLOTS }, (_, slot) => slotOf(namespace, slot)),
  crowdOf(namespace),
];

/** Returns the scopes to clear after the write. Rejects with a `StoreError`. */
export async function markWriting(
  { store, keys }: Engine,
  namespaces: string[],
  ttlMs: number,
): Promise<Scope[]> {
  const mark = (scope: Scope) => ({ key: keys.stamp(scope), value: "1", ttlMs });
  const first = Math.floor(Math.random() * SLOTS);
  const taken: Scope[] = [];
  let unmarked = namespaces;
  for (let tries = 0; tries < SLOTS && unmarked.length > 0; tries++) {
    const pipeline = new Pipeline();
    const attempts = unmarked.map((namespace) => {
      const scope = slotOf(namespace, (first + tries) % SLOTS);
      return { namespace, scope, won: pipeline.add({ op: "setnx", ...mark(scope) }) };
    });
    await pipeline.send(store);
    taken.push(...attempts.filter(({ won }) => won()).map(({ scope }) => scope));
    unmarked = attempts.filter(({ won }) => !won()).map(({ namespace }) => namespace);
  }
  const pipeline = new Pipeline();
  for (const namespace of unmarked) pipeline.add({ op: "set", ...mark(crowdOf(namespace)) });
  await pipeline.send(store);
  return taken;
}
