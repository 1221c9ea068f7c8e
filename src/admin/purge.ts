import { waitOutLease } from "../cache/purge/purger.ts";
import { parseTarget, resourcesAt, scopesOfTarget, type Target } from "../cache/purge/targets.ts";
import { longestLease } from "../proxy/leases.ts";
import { unmounted } from "../proxy/routed-url.ts";
import type { RequestContext } from "../proxy/runtime.ts";
import { alreadyLogged } from "../store/breaker.ts";
import { runOne } from "../store/store.ts";
import { digestBytes } from "../util/bytes.ts";
import { SECOND } from "../util/units.ts";
import { type Delivery, type Signed, TOLERANCE_SECONDS } from "./schemes.ts";
import { ownRequest } from "./signed.ts";

/** Outlasts the time in which a signature passes, early or late. */
const REPLAY_MEMORY_MS = (2 * TOLERANCE_SECONDS + 60) * SECOND;

export interface Order {
  via: string;
  targets: Target[];
  signed: Signed;
  delivery: Delivery;
}

function scopesFor({ runtime: { routes }, mount }: RequestContext, target: Target) {
  // A caller may give a URL as clients see it, with the mount, or as the routes do, without.
  const spellings = (url: URL) =>
    mount && `${url.pathname}/`.startsWith(`${mount}/`)
      ? [url, new URL(url.origin + unmounted(url.pathname, mount) + url.search)]
      : [url];
  const prefixes = target.prefixes && { prefixes: target.prefixes.flatMap(spellings) };
  return scopesOfTarget({ ...target, ...prefixes }, (given) =>
    spellings(given).flatMap((url) => resourcesAt(routes, url)),
  );
}

/** Carries out verified purges. Rejects with a `StoreError` unless Redis confirmed. */
export async function carryOut(
  context: RequestContext,
  { via, targets, signed, delivery }: Order,
): Promise<Response> {
  const { engine, routes, signals } = context.runtime;
  const { store, keys, purger } = engine;
  const startedAt = Date.now();
  const scopes = targets.flatMap((target) => scopesFor(context, target));
  const soft = targets.every((target) => target.soft);
  const mark = delivery && keys.replay(context.api, via, delivery, await digestBytes(signed.body));
  let result: "purged" | "replayed" | "failed" = "failed";
  try {
    const [seen] = mark ? await runOne(store, { op: "mget", keys: [mark] }) : [];
    if (!seen) {
      await purger.purge(scopes, soft);
      await waitOutLease(longestLease(routes.all, scopes));
      // Marked last, so that a retry of a failed purge is never taken for a replay. Without the mark, as on a
      // full database, a replay only purges again.
      if (mark)
        await runOne(store, { op: "set", key: mark, value: "1", ttlMs: REPLAY_MEMORY_MS }).catch(
          alreadyLogged,
        );
    }
    result = seen ? "replayed" : "purged";
    return confirmation(seen ? { replayed: true } : {});
  } finally {
    signals.purge({ via, result, soft, stamps: scopes.length, ms: Date.now() - startedAt });
  }
}

export const confirmation = (more: object): Response =>
  Response.json({ ok: true, ...more }, { headers: { "cache-control": "no-store" } });

export async function purge(context: RequestContext): Promise<Response> {
  const { signed, delivery, payload } = await ownRequest(context);
  return carryOut(context, { via: "purge", targets: [parseTarget(payload)], signed, delivery });
}
