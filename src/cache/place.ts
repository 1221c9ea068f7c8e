// Where a request's entry is kept, and whether what is there is for this request.
import { wantedVariants } from "../http/vary.ts";
import type { Entry, Guide } from "../store/records.ts";
import type { Engine } from "./engine.ts";
import { slotId } from "./keys.ts";
import type { Read } from "./read.ts";
import { chooseSlot, findSlot } from "./variants.ts";

/** Where a request's entry would be. */
export interface Place {
  guide: Guide | undefined;
  /** The variants that would suit; none without `Vary`. */
  wanted: readonly string[];
  id: string;
  /** The guide lists no variant that suits. */
  unlisted?: boolean;
}

const NO_VARIANTS: readonly string[] = [];

export function locate(read: Read, guide: Guide | undefined): Place {
  if (!guide?.vary.length) return { guide, wanted: NO_VARIANTS, id: read.id };
  const wanted = wantedVariants(guide.vary, read.source.headers());
  const listed = findSlot(guide, wanted);
  // Isolates that store at once overwrite each other's guide, so an unlisted variant may still be in its slot.
  const slot = listed ?? chooseSlot(guide.slots, wanted[0] ?? "");
  return { guide, wanted, id: slotId(read.id, slot), unlisted: listed === undefined };
}

/** Whether this entry is one for this request, stamps and freshness aside. */
export function suits(entry: Entry, read: Read, wanted: readonly string[], now: number): boolean {
  return (
    now < entry.terms.deleteAt &&
    (entry.variants.length === 0 || wanted.some((variant) => entry.variants.includes(variant))) &&
    (read.exposure !== "credential" || entry.terms.open) &&
    read.subject.groups.every((group) => entry.groups.includes(group))
  );
}

export const entryKeys = ({ keys }: Engine, read: Read, { id }: Place): string[] =>
  id === read.id ? [keys.entry(id)] : [keys.entry(read.id), keys.entry(id)];
