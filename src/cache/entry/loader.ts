import { codedApart, type Decoded, decodeBody } from "../../store/format.ts";
import type { Entry } from "../../store/records.ts";
import { runOne, type Store } from "../../store/store.ts";
import type { Allowance } from "../../util/allowance.ts";
import { recentMap } from "../../util/bounded-map.ts";
import { Broadcast } from "../../util/broadcast.ts";
import type { Log } from "../../util/log.ts";
import type { Defer } from "../../util/time.ts";
import { KB, SECOND } from "../../util/units.ts";
import type { Keys } from "../key/keys.ts";
import { MemoryEntry } from "./memory-entry.ts";

/** A smaller body is not worth counting against the buffers. */
const COUNTED_FROM = 256 * KB;
const PATIENCE_MS = 10 * SECOND;

interface Parts {
  store: Store;
  keys: Keys;
  buffers: Allowance;
  log: Log;
}

/** Turns an entry from Redis into one that can be served, once however many requests want it. */
export class Loader {
  readonly #parts: Parts;
  readonly #loading = recentMap<{ result: Broadcast<MemoryEntry | null>; deadline: number }>(1000);

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** Undefined if the body is gone or damaged, or there is no room for it now. */
  async load(id: string, record: Entry, decoded: Decoded, defer: Defer): Promise<MemoryEntry | undefined> {
    if (decoded.coding === "none") return new MemoryEntry(record, undefined);
    const key = record.uid + id;
    const running = this.#loading.get(key);
    if (running && Date.now() < running.deadline)
      return (await running.result.wait(PATIENCE_MS)) ?? undefined;

    const result = new Broadcast<MemoryEntry | null>();
    this.#loading.set(key, { result, deadline: Date.now() + PATIENCE_MS });
    const work = this.#open(id, record, decoded);
    const settle = (entry: MemoryEntry | undefined) => {
      this.#loading.delete(key);
      result.send(entry ?? null);
    };
    defer(work.then(settle, () => settle(undefined)));
    return work;
  }

  async #open(id: string, record: Entry, { coding, coded }: Decoded): Promise<MemoryEntry | undefined> {
    const { store, keys, buffers, log } = this.#parts;
    const reservation = buffers.reserve();
    try {
      if (record.size >= COUNTED_FROM && !reservation.grow(record.size)) return undefined;
      if (coded === undefined) {
        const [value] = await runOne(store, { op: "mget", keys: [keys.body(id)], expectBytes: record.size });
        coded = codedApart(record, value);
        if (coded === undefined) return undefined;
      }
      const body = await decodeBody(record, coding, coded);
      if (!body) log.error("entry", "a stored body is damaged");
      return body && new MemoryEntry(record, body);
    } finally {
      reservation.release();
    }
  }
}
