import type { Guide } from "../store/records.ts";
import { type BoundedLimits, BoundedMap } from "../util/bounded-map.ts";
import { Held } from "./held.ts";

/** The isolate's copies of what Redis holds, by id. A copy proves nothing until its stamps are checked. */
export class Memory {
  readonly #map: BoundedMap<Held | Guide>;

  constructor(limits: BoundedLimits) {
    this.#map = new BoundedMap(limits);
  }

  /** Reads, and counts as a use. */
  get(id: string): Held | Guide | undefined {
    return this.#map.get(id);
  }

  held(id: string): Held | undefined {
    const item = this.#map.peek(id);
    return item instanceof Held ? item : undefined;
  }

  guide(id: string): Guide | undefined {
    const item = this.#map.peek(id);
    return item instanceof Held ? undefined : item;
  }

  set(id: string, item: Held | Guide): void {
    const bytes = item instanceof Held ? item.bytes : 4 * JSON.stringify(item).length + 400;
    this.#map.set(id, item, bytes + 2 * id.length);
  }

  delete(id: string): void {
    this.#map.delete(id);
  }
}
