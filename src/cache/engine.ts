import type { RedisAccess } from "../config/bindings.ts";
import type { StorageSettings } from "../config/schema.ts";
import { MAX_BUFFERED_BYTES } from "../limits.ts";
import type { Signals } from "../observe/signals.ts";
import { Breaker } from "../store/breaker.ts";
import { SharedReads } from "../store/shared-reads.ts";
import type { Store } from "../store/store.ts";
import { UpstashStore } from "../store/upstash.ts";
import { Allowance } from "../util/allowance.ts";
import { MINUTE } from "../util/units.ts";
import { Flights } from "./flights.ts";
import { Keys } from "./keys.ts";
import { Loader } from "./loader.ts";
import { Memory } from "./memory.ts";
import { Purger } from "./purger.ts";
import { Stamps } from "./stamps.ts";

/** The parts that live as long as the isolate. The Worker, the middleware and `remember` each run on one. */
export interface Engine {
  readonly settings: StorageSettings;
  readonly signals: Signals;
  readonly keys: Keys;
  readonly store: Breaker;
  readonly reads: SharedReads;
  readonly stamps: Stamps;
  readonly memory: Memory;
  readonly loader: Loader;
  readonly flights: Flights;
  readonly purger: Purger;
  readonly buffers: Allowance;
}

export function createEngine(
  backend: Store,
  settings: StorageSettings,
  signals: Signals,
  purger?: Purger,
): Engine {
  const keys = new Keys(settings.keyPrefix);
  const store = new Breaker(backend, { op: "read", keys: [keys.all] }, (error) =>
    signals.error("redis", error.message),
  );
  const buffers = new Allowance(MAX_BUFFERED_BYTES, MINUTE);
  return {
    settings,
    signals,
    keys,
    store,
    buffers,
    reads: new SharedReads(store, settings.redisTimeout),
    stamps: new Stamps(keys),
    memory: new Memory(settings.memory),
    loader: new Loader({ store, keys, buffers, signals }),
    flights: new Flights(),
    purger: purger ?? new Purger(store, keys, signals),
  };
}

const purgers = new Map<string, Purger>();

/** An engine on Upstash. Those on one database and prefix share a purger, so each knows of any failed clear. */
export function connect(access: RedisAccess, settings: StorageSettings, signals: Signals): Engine {
  const space = JSON.stringify([access.url, access.token, settings.keyPrefix]);
  const engine = createEngine(
    new UpstashStore(access, settings.redisTimeout),
    settings,
    signals,
    purgers.get(space),
  );
  purgers.set(space, engine.purger);
  return engine;
}
