// Gives the calls that one request makes to `createCache` an engine whose Redis traffic is that request's alone.
import type { Engine } from "../cache/engine.ts";
import { Loader } from "../cache/entry/loader.ts";
import { RequestStore, type Usage } from "../store/request-store.ts";
import { SharedReads } from "../store/shared-reads.ts";

export type RequestEngine = Engine & { store: RequestStore };

/** Enough for a caller to resume through some thirty async functions. */
const CARRY_MICROTASKS = 100;

let current: RequestScope | undefined;
let microtasksLeft = 0;

function countDown(): void {
  if (--microtasksLeft > 0) void Promise.resolve().then(countDown);
  else current = undefined;
}

export class RequestScope {
  readonly usage: Usage = { subrequests: 0, loads: 0 };
  /** Reads of the Secrets Store that are under way, by binding. */
  readonly reading = new Map<object, Promise<void>>();
  readonly #engines: { shared: Engine; limit: number; own: RequestEngine }[] = [];

  /**
   * The scope of the running request, as far as that can be known. Workers tells no code which request it runs for,
   * but it runs one request's microtasks to their end before another's. So calls that start together, or straight
   * after one has ended, are of one request. Any other call gets a new scope, which is always safe.
   */
  static current(): RequestScope {
    return (current ?? new RequestScope()).carry();
  }

  /** Makes this the current scope for the microtasks that follow. */
  carry(): this {
    if (!current) void Promise.resolve().then(countDown);
    current = this;
    microtasksLeft = CARRY_MICROTASKS;
    return this;
  }

  /** `shared`, with its memory, fills and breaker, but reaching Redis in at most `limit` subrequests. */
  engine(shared: Engine, limit: number): RequestEngine {
    const known = this.#engines.find((one) => one.shared === shared && one.limit === limit);
    if (known) return known.own;
    const { settings, log } = shared;
    const store = new RequestStore(shared.store, this.usage, limit, log);
    const reads = new SharedReads(store, settings.redisTimeout, settings.consistency === "strict");
    const own = { ...shared, store, reads, loader: new Loader({ ...shared, store }) };
    this.#engines.push({ shared, limit, own });
    return own;
  }

  /** `load`, counted while it runs. */
  counted(load: () => unknown): () => Promise<unknown> {
    return async () => {
      this.usage.loads++;
      try {
        return await load();
      } finally {
        this.usage.loads--;
      }
    };
  }
}
