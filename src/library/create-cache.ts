import * as v from "valibot";
import type { Engine } from "../cache/engine.ts";
import { ownScope } from "../cache/key/scopes.ts";
import { waitOutLease } from "../cache/purge/purger.ts";
import { parseTarget, reachesPublic, scopesOfTarget } from "../cache/purge/targets.ts";
import { UpstreamError } from "../cache/request.ts";
import { serve } from "../cache/serve.ts";
import { parseFields, table, text } from "../config/fields.ts";
import { leaseField } from "../config/route-schema.ts";
import { storageFields } from "../config/schema.ts";
import type { Report } from "../http/cache-status.ts";
import { StoreError } from "../store/store.ts";
import type { Cache, CacheOptions, Remembered } from "./cache-types.ts";
import { middlewareFields } from "./context.ts";
import { type Background, bindings, deferTo } from "./host.ts";
import { sharedEngine } from "./shared-engine.ts";
import { fromResponse, replaceValue, type ValueKey, valueKeyOf, valueRequest } from "./values.ts";

const inMemory = v.literal("memory", 'expected "memory", or an object with url and token');
const onUpstash = table({ url: text, token: v.pipe(v.string("expected text"), v.trim()) });

const schema = table({
  ...storageFields,
  env: middlewareFields.env,
  store: v.optional(v.lazy((input) => (typeof input === "object" ? onUpstash : inMemory))),
  lease: leaseField,
});

type Settings = v.InferOutput<typeof schema>;

function engineFor(settings: Settings): Engine {
  const { store, env } = settings;
  if (store === "memory") return sharedEngine(store, settings);
  const given = store && { UPSTASH_REDIS_REST_URL: store.url, UPSTASH_REDIS_REST_TOKEN: store.token };
  return sharedEngine(given ?? bindings(env), settings);
}

function sourceOf({ outcome, source }: Report, { store }: Settings): Remembered<unknown>["source"] {
  if (source === "origin") return outcome === "collapsed" ? "shared" : "load";
  return store === "memory" ? "memory" : source;
}

/** `known` is the identity map of one request. The cache that outlives requests has none. */
function view(
  engine: Engine,
  settings: Settings,
  known?: Map<string, Promise<unknown>>,
  background?: Background,
): Cache {
  const defer = deferTo(() => background, engine.log);

  async function fetchValue<T>(valueKey: ValueKey, load: () => unknown): Promise<Remembered<T>> {
    const pending: Promise<unknown>[] = [];
    const request = valueRequest(engine, valueKey, load, (work) => {
      pending.push(work);
      defer(work);
    });
    try {
      if (valueKey.options.fresh) {
        const { response } = await replaceValue(request);
        return { value: await fromResponse(response), source: "load", stale: false, ageSeconds: 0 };
      }
      const { response, report } = await serve(request);
      if (report.detail === "stale-if-error")
        engine.log.error("load", "it failed, and a stale value stood in");
      // With nothing to keep it alive afterwards, the store has to finish first.
      if (report.stored && !background) await Promise.allSettled(pending);
      return {
        value: await fromResponse(response),
        source: sourceOf(report, settings),
        stale: report.outcome === "stale",
        ageSeconds: Number(response.headers.get("age")),
      };
    } catch (error) {
      throw error instanceof UpstreamError ? error.cause : error;
    }
  }

  /** Forgets afterwards as well, since a `remember` that ran meanwhile may have read the old value. */
  async function changing(valueKey: ValueKey | undefined, change: () => Promise<void>): Promise<void> {
    const forget = () => (valueKey ? known?.delete(valueKey.purgedBy.resource) : known?.clear());
    forget();
    await change().finally(forget);
  }

  return {
    async remember<T>(...[key, options, load]: Parameters<Cache["remember"]>) {
      const valueKey = valueKeyOf("remember", key, options);
      const { resource } = valueKey.purgedBy;
      const result = (!valueKey.options.fresh && known?.get(resource)) || fetchValue<T>(valueKey, load);
      known?.set(resource, result);
      try {
        return (await result) as Remembered<T>;
      } catch (error) {
        if (known?.get(resource) === result) known.delete(resource);
        throw error;
      }
    },

    async set(key, value, options) {
      const valueKey = valueKeyOf("set", key, options);
      await changing(valueKey, async () => {
        const { cleared } = await replaceValue(valueRequest(engine, valueKey, () => value, defer));
        if (!cleared) throw new StoreError("Redis did not confirm, so the old value may still be cached");
      });
    },

    async delete(key, options = {}) {
      const valueKey = valueKeyOf("delete", key, options);
      await changing(valueKey, () => engine.purger.purge([ownScope(valueKey.purgedBy)]));
    },

    async purge(input) {
      const target = parseTarget(input);
      const scopes = scopesOfTarget(target);
      await changing(undefined, () => engine.purger.purge(scopes, target.soft));
      if (scopes.some(reachesPublic)) await waitOutLease(settings.lease);
    },

    forRequest: (context) => view(engine, settings, new Map(), context),
  };
}

/**
 * A cache for the results of slow queries. Throws a `ConfigError` at once if an option or a binding is wrong.
 *
 * @example
 * const cache = createCache({ store: "memory" });
 * const { value } = await cache.remember({ report: "sales", year }, { ttl: "5m" }, () => salesOf(year));
 */
export function createCache(options: CacheOptions = {}): Cache {
  const settings = parseFields(schema, options, "createCache");
  return view(engineFor(settings), settings);
}
