import { codedApart, type Decoded, decodeBody } from "../store/format.ts";
import type { Entry } from "../store/records.ts";
import { runOne } from "../store/store.ts";
import { recentMap } from "../util/bounded-map.ts";
import { Broadcast } from "../util/broadcast.ts";
import type { Defer } from "../util/time.ts";
import { KB, SECOND } from "../util/units.ts";
import type { Engine } from "./engine.ts";
import { Held } from "./held.ts";

/** A smaller body is not worth counting against the buffers. */
const COUNTED_FROM = 256 * KB;
const PATIENCE_MS = 10 * SECOND;

type Parts = Pick<Engine, "store" | "keys" | "buffers" | "signals">;

/** Turns an entry from Redis into one that can be served, once however many requests want it. */
export class Loader {
  readonly #parts: Parts;
  readonly #loading = recentMap<{ result: Broadcast<Held | null>; deadline: number }>(1000);

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** Undefined if the body is gone or damaged, or there is no room for it now. */
  async load(id: string, entry: Entry, decoded: Decoded, defer: Defer): Promise<Held | undefined> {
    if (decoded.coding === "none") return new Held(entry, undefined);
    const key = entry.uid + id;
    const running = this.#loading.get(key);
    if (running && Date.now() < running.deadline)
      return (await running.result.wait(PATIENCE_MS)) ?? undefined;

    const result = new Broadcast<Held | null>();
    this.#loading.set(key, { result, deadline: Date.now() + PATIENCE_MS });
    const work = this.#open(id, entry, decoded);
    const settle = (held: Held | undefined) => {
      this.#loading.delete(key);
      result.send(held ?? null);
    };
    defer(work.then(settle, () => settle(undefined)));
    return work;
  }

  async #open(id: string, entry: Entry, { coding, coded }: Decoded): Promise<Held | undefined> {
    const { store, keys, buffers, signals } = this.#parts;
    const reservation = buffers.reserve();
    try {
      if (entry.size >= COUNTED_FROM && !reservation.grow(entry.size)) return undefined;
      if (coded === undefined) {
        const [value] = await runOne(store, { op: "read", keys: [keys.body(id)], expectBytes: entry.size });
        coded = codedApart(entry, value);
        if (coded === undefined) return undefined;
      }
      const body = await decodeBody(entry, coding, coded);
      if (!body) signals.error("entry", "a stored body is damaged");
      return body && new Held(entry, body);
    } finally {
      reservation.release();
    }
  }
}
