import type { Context, MiddlewareHandler, Next } from "hono";
import * as v from "valibot";
import {
  addressOf,
  bypassReason,
  entryId,
  policyOf,
  purgedByOf,
  requestDirectives,
  resourceId,
  variedFields,
} from "../cache/key/address.ts";
import { pass } from "../cache/pass.ts";
import { arrive, type CacheRequest, type Upstream, UpstreamError } from "../cache/request.ts";
import { serve } from "../cache/serve.ts";
import { parseFields, table } from "../config/fields.ts";
import { cachingFields } from "../config/route-schema.ts";
import { queryFilter } from "../config/routes.ts";
import type { CachingConfig } from "../config/types.ts";
import { keepClientsCookies } from "../http/cookies.ts";
import { MAX_TENANTS } from "../limits.ts";
import { wantsWebSocket } from "../proxy/origin/forward.ts";
import { cleanHeaders } from "../proxy/origin/headers.ts";
import { digest } from "../util/bytes.ts";
import {
  type Groups,
  groupsField,
  groupsOf,
  hostOf,
  type MiddlewareOptions,
  middlewareFields,
  namespacesOf,
  present,
  replaceResponse,
  withOwnEtags,
} from "./context.ts";

export interface CachedOptions extends CachingConfig, MiddlewareOptions {
  /** Names to purge these entries by. */
  groups?: Groups;
  /** The namespace has several users, as a tenant does, so a `private` response is not stored. Default: false. */
  shared?: boolean;
}

const schema = table({
  ...middlewareFields,
  ...cachingFields,
  groups: groupsField,
  shared: v.optional(v.boolean(), false),
});

/** The rest of the chain, as an upstream. It sees `url`, and its response has no header from earlier middleware. */
function handlerUpstream(
  c: Context,
  next: Next,
  url: URL,
  anonymous: boolean,
  reader: string | undefined,
): Upstream {
  const original = c.req.raw;
  const cleaned = () => {
    const headers = cleanHeaders(original.headers, { credentials: [], read: true, anonymous, reader });
    headers.set("host", url.host);
    return headers;
  };
  const call = async (method: string, headers: Headers) => {
    for (const name of [...c.res.headers.keys()]) c.res.headers.delete(name);
    // Without the client's signal: others may be waiting for this response.
    c.req.raw = new Request(url, { method, headers, cf: Object(original).cf } as RequestInit);
    try {
      await next();
    } finally {
      c.req.raw = original;
    }
    // Hono's stand-in for a missing response is an empty 200.
    if (!c.finalized) throw new Error("cached: the handler returned no response");
    return new Response(c.res.body, c.res);
  };
  return {
    inline: true,
    headers: cleaned,
    ask: call,
    pass: () => call(original.method, cleaned()),
  };
}

/** Whether an earlier header still counts where the response has one of its name. */
const addsUp = (name: string, value: string) =>
  name === "cache-control"
    ? /\b(no-store|private)\b/i.test(value)
    : ["set-cookie", "vary", "link", "server-timing"].includes(name);

/** Headers that earlier middleware set belong to this request alone, so they go on a copy, after the cache. */
function respond(c: Context, answer: Response, earlier: Headers): void {
  const response = new Response(answer.body, answer);
  for (const [name, value] of earlier) {
    if (addsUp(name, value) || !response.headers.has(name)) response.headers.append(name, value);
  }
  replaceResponse(c, response);
}

/**
 * Caches the GET and HEAD responses of the handlers after it, apart for each namespace. A request without a
 * namespace runs the handler uncached. Throws a `ConfigError` at once if an option is wrong.
 *
 * @example
 * app.get("/orders", auth, cached({ namespace: "userId", groups: ["orders"], ttl: "10m" }), listOrders);
 */
export function cached(options: CachedOptions = {}): MiddlewareHandler {
  const settings = parseFields(schema, options, "cached");
  const isPublic = settings.namespace === "public";
  const policy = policyOf(isPublic ? "public" : settings.shared ? "tenant" : "user", settings);
  const keeps = queryFilter(settings.query);
  const host = hostOf(settings);
  // User 7 is not team 7, should a deploy change the variable.
  const kind = typeof settings.namespace === "function" ? null : settings.namespace;

  return async (c, next) => {
    const { method, headers } = c.req.raw;
    if (method !== "GET" && method !== "HEAD") return withOwnEtags(c, next);
    if (wantsWebSocket(headers)) return next();
    const { engine, defer } = await host(c);
    const names = namespacesOf(c, settings.namespace);
    const who =
      names.length > 0
        ? { namespaces: present(names), reader: digest("app", kind, ...names), nameable: false }
        : undefined;
    const url = new URL(c.req.url);
    const address = addressOf(url, keeps);
    const groups = groupsOf(c, settings.groups);
    const reader = who?.reader ?? (policy.vary.length > 0 ? "" : undefined);
    const upstream = handlerUpstream(
      c,
      next,
      new URL(url.origin + address.path + address.search),
      isPublic,
      reader,
    );
    const more = policy.vary.length > 0 ? digest("app", variedFields(upstream.headers(), policy)) : "app";
    const request: CacheRequest = {
      engine,
      id: entryId(resourceId(policy, groups, address), who?.reader, more),
      reader,
      purgedBy: purgedByOf(address, groups, who),
      policy,
      credentials: "none",
      leaseMs: 0,
      conditions: headers,
      directives: requestDirectives(headers, policy),
      hasOrigin: headers.has("origin"),
      upstream,
      // An error handler may answer with any status.
      refusalFor: () => (c.error ? "handler-error" : undefined),
      method,
      arrival: arrive(engine),
      defer,
    };
    const earlier = new Headers(c.res.headers);
    // Each namespace is a stamp that every hit has to read.
    const unfit = who ? who.namespaces.length > 1 + MAX_TENANTS && "no-tenant" : !isPublic && "no-namespace";
    const bypass = unfit || bypassReason(headers, request.directives, address);
    try {
      const { response, report } = await (bypass ? pass(request, "bypass", bypass) : serve(request));
      if (isPublic && report.source === "origin") keepClientsCookies(response.headers, headers.get("cookie"));
      respond(c, response, earlier);
    } catch (error) {
      // The app's error handler builds on these headers.
      respond(c, new Response(null, { status: 500 }), earlier);
      throw error instanceof UpstreamError ? error.cause : error;
    }
  };
}
