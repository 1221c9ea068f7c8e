// Which writes may have taken effect between two reads.
import type { Exchange } from "../recording/exchange.ts";
import { remember } from "../remember.ts";
import type { Write } from "./writes.ts";

/** A HAR file gives a start in whole milliseconds, so requests that followed each other can seem to overlap by one. */
const PRECISION_MS = 1;

const overlaps = (earlierEnd: number, laterStart: number) => earlierEnd > laterStart + PRECISION_MS;

/** The first place at which `holds` is true, given that it stays so. */
function firstWhere(length: number, holds: (at: number) => boolean): number {
  let [low, high] = [0, length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (holds(middle)) high = middle;
    else low = middle + 1;
  }
  return low;
}

/** Writes in the order of their starts. */
class Sequence {
  readonly writes: Write[] = [];
  /** The latest end of any write up to each place. */
  readonly #ends: number[] = [];

  add(write: Write): void {
    this.writes.push(write);
    this.#ends.push(Math.max(write.exchange.end, this.#ends.at(-1) ?? 0));
  }

  /** From the first that had not ended when `before` began, to the last that began before `after` had ended. */
  range(before: Exchange, after: Exchange): [from: number, to: number] {
    const at = (place: number) => (this.writes[place] as Write).exchange;
    const { length } = this.writes;
    return [
      firstWhere(
        length,
        (place) => at(place).index >= before.index || overlaps(this.#ends[place] ?? 0, before.start),
      ),
      firstWhere(length, (place) => at(place).index >= after.index && !overlaps(after.end, at(place).start)),
    ];
  }
}

export class WriteLog {
  readonly #ran = new Sequence();
  readonly #byScope = new Map<string, Sequence>();

  add(write: Write): void {
    if (write.endpoints.length > 0) this.#ran.add(write);
    for (const scope of write.scopes) remember(this.#byScope, scope, () => new Sequence()).add(write);
  }

  /** Those that may have changed something. */
  get all(): readonly Write[] {
    return this.#ran.writes;
  }

  /** The last `limit` of them. */
  between(before: Exchange, after: Exchange, limit = Infinity): Write[] {
    const [from, to] = this.#ran.range(before, after);
    return this.#ran.writes
      .slice(Math.max(from, to - limit), to)
      .filter(({ exchange }) => exchange.index >= before.index || overlaps(exchange.end, before.start));
  }

  /** Whether any of them clears one of these scopes. */
  clears(scopes: readonly string[], before: Exchange, after: Exchange): boolean {
    return scopes.some((scope) => {
      const [from = 0, to = 0] = this.#byScope.get(scope)?.range(before, after) ?? [];
      return from < to;
    });
  }
}
