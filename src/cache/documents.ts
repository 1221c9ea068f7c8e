// The documents of persisted queries, by their hashes. A hash stands for one document for ever, so they need no stamps.
import type { Registration } from "../protocols/protocol.ts";
import { alreadyLogged } from "../store/breaker.ts";
import { Pipeline } from "../store/store.ts";
import { BoundedMap } from "../util/bounded-map.ts";
import type { Defer } from "../util/time.ts";
import { DAY, MB } from "../util/units.ts";
import type { Engine } from "./engine.ts";

/** A client whose origin knows a hash never sends its document again. So each isolate that loads one renews it. */
const KEPT_MS = 30 * DAY;

export class Documents {
  readonly #engine: Engine;
  readonly #known = new BoundedMap<string>({ maxEntries: 5000, maxBytes: 4 * MB, policy: "lru" });

  constructor(engine: Engine) {
    this.#engine = engine;
  }

  readonly get = (hash: string): string | undefined => this.#known.get(hash);

  /** Fetches these from Redis, as far as it has them and answers. */
  async load(hashes: readonly string[], defer: Defer): Promise<void> {
    const { keys, store, reads } = this.#engine;
    if (!store.admits(defer)) return;
    const snapshot = await reads
      .read(
        String(hashes),
        hashes.map((hash) => keys.document(hash)),
        defer,
      )
      .catch(alreadyLogged);
    const renewal = new Pipeline();
    for (const hash of hashes) {
      const document = snapshot?.values.get(keys.document(hash));
      if (!document) continue;
      this.#known.set(hash, document, 2 * document.length);
      renewal.add({ op: "pexpire", key: keys.document(hash), ttlMs: KEPT_MS });
    }
    defer(renewal.send(store).catch(alreadyLogged));
  }

  /** Stores those that are new to this isolate. Their hashes have been verified. */
  register(registrations: readonly Registration[], defer: Defer): void {
    const { keys, store } = this.#engine;
    const fresh = registrations.filter(([hash]) => !this.#known.get(hash));
    if (fresh.length === 0) return;
    const pipeline = new Pipeline();
    for (const [hash, document] of fresh) {
      this.#known.set(hash, document, 2 * document.length);
      pipeline.add({ op: "set", key: keys.document(hash), value: document, ttlMs: KEPT_MS });
    }
    defer(pipeline.send(store).catch(alreadyLogged));
  }
}
