// An index maps variants onto a fixed number of slots, so that no flood of header values can add keys.
import { MAX_VARIANTS } from "../../limits.ts";
import type { VariantIndex } from "../../store/records.ts";

/** The slot of the best of `wanted`, if any is stored. */
export function findSlot({ slots }: VariantIndex, wanted: readonly string[]): number | undefined {
  return wanted
    .map((variant) => slots.findIndex((slot) => slot.includes(variant)))
    .find((index) => index >= 0);
}

/**
 * The slot for a variant: the one it has, else a free one, else another's. The search starts at a place that
 * depends on the variant, so that isolates storing different ones at once rarely collide.
 */
export function chooseSlot(slots: readonly string[][], variant: string): number {
  const own = slots.findIndex((slot) => slot[0] === variant);
  if (own >= 0) return own;
  const home = [...variant].reduce((sum, char) => sum + char.charCodeAt(0), 0) % MAX_VARIANTS;
  const order = Array.from({ length: MAX_VARIANTS }, (_, step) => (home + step) % MAX_VARIANTS);
  return order.find((index) => !slots[index]?.length) ?? home;
}

/** All the slots of the indexes with this `vary`. Where they disagree, the first index counts. */
export function mergeSlots(vary: readonly string[], ...indexes: (VariantIndex | undefined)[]): string[][] {
  const alike = indexes.filter((one) => one?.vary.join() === vary.join());
  return Array.from(
    { length: vary.length > 0 ? MAX_VARIANTS : 0 },
    (_, index) => alike.map((one) => one?.slots[index]).find((slot) => slot?.length) ?? [],
  );
}
