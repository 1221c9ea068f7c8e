// Runs each call of a `createCache` on the engine that suits its platform and its request.
import type { Engine } from "../cache/engine.ts";
import type { Scope } from "../cache/key/scopes.ts";
import type { Env } from "../config/bindings.ts";
import type { StorageSettings } from "../config/schema.ts";
import { isStoredSecret, withSecrets } from "../config/secrets.ts";
import { ON_WORKERD } from "../util/platform.ts";
import type { Defer } from "../util/time.ts";
import { type Background, deferTo, oncePerEnv } from "./host.ts";
import { RequestScope } from "./request-scope.ts";
import { librarySignals, REDIS_BINDINGS, sharedEngine } from "./shared-engine.ts";

/** What one call works with. */
export interface Task {
  engine: Engine;
  defer: Defer;
  /** All that it has deferred. */
  pending: Promise<unknown>[];
  counted(load: () => unknown): () => unknown;
  /** Goes out whatever the request has used. */
  purge(scopes: Scope[], soft: boolean): Promise<void>;
}

type Settings = StorageSettings & { maxSubrequests: number };

export class Runner {
  readonly #engine: (defer: Defer, scope: RequestScope) => Engine | Promise<Engine>;
  /** Undefined where nothing limits a request. */
  readonly #limit: number | undefined;

  /** Throws a `ConfigError` if a binding is wrong, unless it has to be read from the Secrets Store first. */
  constructor(store: Env | "memory", settings: Settings) {
    this.#limit = ON_WORKERD && store !== "memory" ? settings.maxSubrequests : undefined;
    if (store !== "memory" && REDIS_BINDINGS.some((name) => isStoredSecret(store[name]))) {
      const engineFor = oncePerEnv(REDIS_BINDINGS, (env) => sharedEngine(env, settings));
      this.#engine = async (defer, { reading }) =>
        engineFor(await withSecrets(store, REDIS_BINDINGS, { defer, reading, log: librarySignals }));
    } else {
      const engine = sharedEngine(store, settings);
      this.#engine = () => engine;
    }
  }

  async run<T>(
    given: RequestScope | undefined,
    background: Background | undefined,
    work: (task: Task) => Promise<T>,
  ): Promise<T> {
    const scope = given ?? RequestScope.current();
    const keepAlive = deferTo(() => background, librarySignals);
    const shared = await this.#engine(keepAlive, scope);
    const own = this.#limit === undefined ? undefined : scope.engine(shared, this.#limit);
    const end = own?.store.begin();
    const pending: Promise<unknown>[] = [];
    try {
      return await work({
        engine: own ?? shared,
        pending,
        defer(deferred) {
          pending.push(deferred);
          keepAlive(deferred);
        },
        counted: (load) => scope.counted(load),
        purge(scopes, soft) {
          scope.usage.subrequests += soft ? 2 : 1;
          return shared.purger.purge(scopes, soft);
        },
      });
    } finally {
      if (end) keepAlive(allEnded(pending).then(end));
      scope.carry();
    }
  }
}

/** Deferred work may defer more, as a refresh does its store. */
async function allEnded(pending: Promise<unknown>[]): Promise<void> {
  for (let seen = 0; seen < pending.length; seen++) await Promise.allSettled([pending[seen]]);
}
