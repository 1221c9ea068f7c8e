export type EvictionPolicy = "lru" | "lfu" | "mru" | "mfu";

export interface BoundedLimits {
  maxBytes: number;
  maxEntries: number;
  policy: EvictionPolicy;
}

/** A member of a circular list. A new one is a list of its own. */
class Link {
  previous: this = this;
  next: this = this;

  unlink(): void {
    this.previous.next = this.next;
    this.next.previous = this.previous;
  }

  placeBefore(other: this): void {
    this.previous = other.previous;
    this.next = other;
    other.previous.next = this;
    other.previous = this;
  }
}

/** The items of one use count, least recent first. Ranks are kept in rising order. */
class Rank<V> extends Link {
  readonly items: Item<V> = new Item("", undefined as V, 0, this);
  uses: number;

  constructor(uses: number) {
    super();
    this.uses = uses;
  }
}

class Item<V> extends Link {
  readonly key: string;
  value: V;
  bytes: number;
  rank: Rank<V>;

  constructor(key: string, value: V, bytes: number, rank: Rank<V>) {
    super();
    this.key = key;
    this.value = value;
    this.bytes = bytes;
    this.rank = rank;
  }
}

/**
 * A map bounded in bytes and in entries, where each operation and each eviction is O(1).
 *
 * `lru` and `mru` keep one rank. `lfu` and `mfu` move an item up a rank at each use. Under `lfu` a new item
 * starts just above the count of the last one evicted, so that what was once popular does not stay for ever.
 */
export class BoundedMap<V> {
  readonly #items = new Map<string, Item<V>>();
  readonly #ranks = new Rank<V>(-1);
  readonly #limits: BoundedLimits;
  readonly #counts: boolean;
  #bytes = 0;
  #floor = 0;

  constructor(limits: BoundedLimits) {
    this.#limits = limits;
    this.#counts = limits.policy === "lfu" || limits.policy === "mfu";
  }

  get size(): number {
    return this.#items.size;
  }

  get bytes(): number {
    return this.#bytes;
  }

  /** Reads without counting as a use. */
  peek(key: string): V | undefined {
    return this.#items.get(key)?.value;
  }

  get(key: string): V | undefined {
    const item = this.#items.get(key);
    if (item) this.#use(item);
    return item?.value;
  }

  /** A replaced value keeps its use count. A value too large for the whole map only removes the old one. */
  set(key: string, value: V, bytes = 0): void {
    const { maxBytes, maxEntries } = this.#limits;
    if (bytes > maxBytes || maxEntries < 1) {
      this.delete(key);
      return;
    }
    const known = this.#items.get(key);
    this.#bytes += bytes - (known?.bytes ?? 0);
    while (this.#bytes > maxBytes || (!known && this.#items.size >= maxEntries)) this.#evict(known);
    if (known) {
      known.value = value;
      known.bytes = bytes;
      this.#move(known, known.rank);
      return;
    }
    const lowest = this.#ranks.next;
    const rank = this.#rankAfter(lowest.uses === this.#floor ? lowest : this.#ranks, this.#floor + 1);
    const item = new Item(key, value, bytes, rank);
    item.placeBefore(rank.items);
    this.#items.set(key, item);
  }

  delete(key: string): boolean {
    const item = this.#items.get(key);
    if (!item) return false;
    this.#items.delete(key);
    this.#bytes -= item.bytes;
    item.unlink();
    this.#dropIfEmpty(item.rank);
    return true;
  }

  #use(item: Item<V>): void {
    const { rank } = item;
    const alone = item.next === item.previous;
    if (!this.#counts) this.#move(item, rank);
    else if (alone && rank.next.uses !== rank.uses + 1) rank.uses++;
    else this.#move(item, this.#rankAfter(rank, rank.uses + 1));
  }

  #move(item: Item<V>, to: Rank<V>): void {
    const from = item.rank;
    item.unlink();
    item.placeBefore(to.items);
    item.rank = to;
    this.#dropIfEmpty(from);
  }

  #rankAfter(lower: Rank<V>, uses: number): Rank<V> {
    if (lower.next.uses === uses) return lower.next;
    const rank = new Rank<V>(uses);
    rank.placeBefore(lower.next);
    return rank;
  }

  #dropIfEmpty(rank: Rank<V>): void {
    if (rank.items.next === rank.items) rank.unlink();
  }

  /** Evicts one item other than `spared`. */
  #evict(spared: Item<V> | undefined): void {
    const { policy } = this.#limits;
    const rankOrder = policy === "mfu" ? "previous" : "next";
    const itemOrder = policy === "mru" ? "previous" : "next";
    const rank = this.#ranks[rankOrder];
    let victim = rank.items[itemOrder];
    if (victim === spared) victim = victim[itemOrder];
    if (victim === rank.items) victim = rank[rankOrder].items[itemOrder];
    // No rank is below the lowest, so a new item's place is always found in one step.
    if (policy === "lfu") this.#floor = rank.uses;
    this.delete(victim.key);
  }
}

/** A small map of recent things, bounded in count. */
export const recentMap = <V>(maxEntries: number) =>
  new BoundedMap<V>({ maxEntries, maxBytes: Number.POSITIVE_INFINITY, policy: "lru" });
