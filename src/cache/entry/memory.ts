import type { VariantIndex } from "../../store/records.ts";
import { type BoundedLimits, BoundedMap } from "../../util/bounded-map.ts";
import { MemoryEntry } from "./memory-entry.ts";

/** The isolate's copies of what Redis holds, by id. A copy proves nothing until its stamps are checked. */
export class Memory {
  readonly #map: BoundedMap<MemoryEntry | VariantIndex>;

  constructor(limits: BoundedLimits) {
    this.#map = new BoundedMap(limits);
  }

  /** Reads, and counts as a use. */
  get(id: string): MemoryEntry | VariantIndex | undefined {
    return this.#map.get(id);
  }

  entry(id: string): MemoryEntry | undefined {
    const item = this.#map.peek(id);
    return item instanceof MemoryEntry ? item : undefined;
  }

  variantIndex(id: string): VariantIndex | undefined {
    const item = this.#map.peek(id);
    return item instanceof MemoryEntry ? undefined : item;
  }

  set(id: string, item: MemoryEntry | VariantIndex): void {
    const bytes = item instanceof MemoryEntry ? item.bytes : 4 * JSON.stringify(item).length + 400;
    this.#map.set(id, item, bytes + 2 * id.length);
  }

  delete(id: string): void {
    this.#map.delete(id);
  }
}
