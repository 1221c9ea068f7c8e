// Where a request's entry is kept, and whether what is there is for this request.
import { accepts } from "../http/encodings.ts";
import { EVERY_FIELD, wantedVariants } from "../http/vary.ts";
import type { Entry, Guide } from "../store/records.ts";
import type { Engine } from "./engine.ts";
import { slotId } from "./keys.ts";
import type { Read } from "./read.ts";
import { chooseSlot, findSlot } from "./variants.ts";

/** The request fields that a URL's responses vary by, and the variants that would suit this request. */
export interface Selection {
  vary: readonly string[];
  wanted: readonly string[];
}

/** Where a request's entry would be. */
export interface Place extends Selection {
  guide: Guide | undefined;
  id: string;
  /** The guide lists no variant that suits. */
  unlisted?: boolean;
}

const NO_VARIANTS: readonly string[] = [];

export function locate(read: Read, guide: Guide | undefined): Place {
  if (!guide?.vary.length) return { guide, vary: NO_VARIANTS, wanted: NO_VARIANTS, id: read.id };
  const wanted = wantedVariants(guide.vary, read.source.headers());
  const listed = findSlot(guide, wanted);
  // Isolates that store at once overwrite each other's guide, so an unlisted variant may still be in its slot.
  const slot = listed ?? chooseSlot(guide.slots, wanted[0] ?? "");
  return { guide, vary: guide.vary, wanted, id: slotId(read.id, slot), unlisted: listed === undefined };
}

/** An answer to a request without `Origin` says nothing of the CORS fields that one with it would get. */
const coversOrigin = ({ headers }: Entry, vary: readonly string[]) =>
  vary.includes("origin") ||
  vary.includes(EVERY_FIELD) ||
  headers.some(([name]) => name === "access-control-allow-origin");

/** The refusal of a GET says nothing of a HEAD, which an upload's URL may well take. */
export const onlyAboutGet = (read: Read, status: number): boolean =>
  read.label.method === "HEAD" && (status === 405 || status === 501);

/** Whether this entry is one for this request, stamps and freshness aside. */
export function suits(entry: Entry, read: Read, { vary, wanted }: Selection, now: number): boolean {
  return (
    now < entry.terms.deleteAt &&
    (entry.variants.length === 0 || wanted.some((variant) => entry.variants.includes(variant))) &&
    (read.exposure !== "credential" || entry.terms.open) &&
    (!read.hasOrigin || coversOrigin(entry, vary)) &&
    (!entry.taggedAs || accepts(read.source.headers().get("accept-encoding"), entry.taggedAs)) &&
    !onlyAboutGet(read, entry.status) &&
    read.subject.groups.every((group) => entry.groups.includes(group))
  );
}

export const entryKeys = ({ keys }: Engine, read: Read, { id }: Place): string[] =>
  id === read.id ? [keys.entry(id)] : [keys.entry(read.id), keys.entry(id)];
