// The documents of persisted queries, by their hashes. A hash stands for one document for ever, so they need no stamps.
import type { Registration } from "../protocols/protocol.ts";
import { alreadyLogged } from "../store/breaker.ts";
import { Pipeline } from "../store/store.ts";
import { BoundedMap } from "../util/bounded-map.ts";
import type { Defer } from "../util/time.ts";
import { DAY, MB, SECOND } from "../util/units.ts";
import type { Engine } from "./engine.ts";

/** A client whose origin knows a hash never sends its document again. So each isolate that loads one renews it. */
const KEPT_MS = 30 * DAY;

const MAX_KNOWN = 5000;
const RETRY_MS = SECOND;
const RETRIED_AT_ONCE = 8;

export class Documents {
  readonly #engine: Engine;
  readonly #known = new BoundedMap<string>({ maxEntries: MAX_KNOWN, maxBytes: 4 * MB, policy: "lru" });
  /** Hashes whose documents did not reach Redis. Until they do, other isolates take each use of them for a write. */
  readonly #unshared = new Set<string>();
  #retryAt = 0;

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

  /** Stores those that are new to this isolate, whose hashes have been verified, and some that Redis has missed. */
  register(registrations: readonly Registration[], defer: Defer): void {
    if (registrations.length === 0 && this.#unshared.size === 0) return;
    const { keys, store } = this.#engine;
    const fresh = registrations.filter(([hash, document]) => this.#known.get(hash) !== document);
    for (const [hash, document] of fresh) this.#known.set(hash, document, 2 * document.length);
    const sent = [...fresh, ...this.#dueAgain(defer)];
    const pipeline = new Pipeline();
    for (const [hash, value] of sent)
      pipeline.add({ op: "set", key: keys.document(hash), value, ttlMs: KEPT_MS });
    defer(
      pipeline.send(store).catch((error) => {
        for (const [hash] of sent) if (this.#unshared.size < MAX_KNOWN) this.#unshared.add(hash);
        this.#retryAt = Date.now() + RETRY_MS;
        alreadyLogged(error);
      }),
    );
  }

  #dueAgain(defer: Defer): Registration[] {
    if (this.#unshared.size === 0 || Date.now() < this.#retryAt || !this.#engine.store.admits(defer))
      return [];
    return [...this.#unshared].slice(0, RETRIED_AT_ONCE).flatMap((hash): Registration[] => {
      this.#unshared.delete(hash);
      const document = this.#known.peek(hash);
      return document ? [[hash, document]] : [];
    });
  }
}
