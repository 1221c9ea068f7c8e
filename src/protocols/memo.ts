import { BoundedMap } from "../util/bounded-map.ts";
import { MAX_REMEMBERED } from "./limits.ts";

/** A rough size for the objects of one entry, besides its text. */
const ENTRY_BYTES = 400;

/** What was worked out from some text, kept so that the same text need not be parsed again. */
export class Memo<Value> {
  readonly #map = new BoundedMap<Value>({ ...MAX_REMEMBERED, policy: "lru" });

  get(text: string): Value | undefined {
    return this.#map.get(text);
  }

  /** `names` are the parts of `value` whose size a client chooses. */
  keep<Kept extends Value>(text: string, value: Kept, names: readonly string[] = []): Kept {
    const length = names.reduce((sum, name) => sum + name.length + 16, text.length);
    this.#map.set(text, value, ENTRY_BYTES + 2 * length);
    return value;
  }
}
