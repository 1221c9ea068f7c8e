import type { Context, MiddlewareHandler, Next } from "hono";
import { outwait } from "../cache/purger.ts";
import { scopesIn } from "../cache/scopes.ts";
import { reachesPublic, resourcesOf } from "../cache/targets.ts";
import { parseFields, table } from "../config/fields.ts";
import { cachingFields, leaseField } from "../config/route-schema.ts";
import { queryFilter } from "../config/routes.ts";
import type { CachingConfig } from "../config/types.ts";
import { cacheStatus } from "../http/cache-status.ts";
import { invalidatedGroups } from "../http/groups.ts";
import { isSafe } from "../http/methods.ts";
import { beforeBodyEnds } from "../util/body-end.ts";
import type { Duration } from "../util/units.ts";
import {
  type Groups,
  groupsField,
  groupsOf,
  hostOf,
  type MiddlewareOptions,
  middlewareFields,
  namespaceOf,
  replaceResponse,
} from "./context.ts";
import { backgroundOf } from "./host.ts";

export interface ClearGroupsOptions extends MiddlewareOptions, Pick<CachingConfig, "query"> {
  /** Cleared in the request's namespace, or everywhere if it has none. */
  groups?: Groups;
  /** Cleared in every namespace and among public entries. */
  everywhere?: Groups;
  /** The longest `lease` of a proxy on the same key prefix. A clear that could touch it waits this long. */
  lease?: Duration;
}

const schema = table({
  ...middlewareFields,
  groups: groupsField,
  everywhere: groupsField,
  query: cachingFields.query,
  lease: leaseField,
});

/**
 * Clears groups, and the request's own URL, after a write and before its response leaves. Any outcome but a 4xx
 * clears, a thrown error too. If Redis does not confirm, `Cache-Status` says `detail=clear-failed`.
 *
 * @example
 * app.post("/orders", auth, clearGroups({ namespace: "userId", groups: ["orders"] }), createOrder);
 */
export function clearGroups(options: ClearGroupsOptions = {}): MiddlewareHandler {
  const settings = parseFields(schema, options, "clearGroups");
  const host = hostOf(settings);
  const keeps = queryFilter(settings.query);

  /** Whatever can be wrong with the options shows before the handler runs, so that no write goes uncleared. */
  async function writeAndClear(c: Context, next: Next): Promise<void> {
    const { engine, defer } = host(c);
    const namespace = namespaceOf(c, settings.namespace);
    const namespaces = namespace === undefined ? [] : [namespace];
    const planned = [
      ...scopesIn("group", groupsOf(c, settings.groups), namespaces),
      ...scopesIn("group", groupsOf(c, settings.everywhere)),
      ...scopesIn("resource", resourcesOf(new URL(c.req.url), keeps), namespaces),
    ];
    const clear = async () => {
      const { status, headers } = c.res;
      const named = scopesIn("group", invalidatedGroups(headers), namespaces);
      const scopes = status >= 400 && status < 500 ? named : [...planned, ...named];
      const cleared = await engine.purger.clear(scopes, defer);
      if (cleared && scopes.some(reachesPublic)) await outwait(settings.lease);
      return cleared;
    };
    try {
      await next();
      // A handler that streams its answer may commit after it has returned, so the clear is repeated at the end.
      if (c.finalized) {
        const response = await beforeBodyEnds(c.res, clear, defer);
        if (response !== c.res) replaceResponse(c, response);
      }
    } finally {
      const detail = (await clear()) ? undefined : "clear-failed";
      c.header("cache-status", cacheStatus({ outcome: "write", source: "origin", fwd: "method", detail }), {
        append: true,
      });
    }
  }

  return (c, next) => {
    if (isSafe(c.req.raw.method)) return next();
    const work = writeAndClear(c, next);
    backgroundOf(c)?.waitUntil(Promise.allSettled([work]));
    return work;
  };
}
