import type { Context, MiddlewareHandler, Next } from "hono";
import * as v from "valibot";
import { addressOf, policyOf } from "../cache/key/address.ts";
import { type Upstream, UpstreamError } from "../cache/request.ts";
import { parseFields, table } from "../config/fields.ts";
import { cachingFields } from "../config/route-schema.ts";
import { queryFilter } from "../config/routes.ts";
import type { CachingConfig } from "../config/types.ts";
import { MAX_TENANTS } from "../limits.ts";
import { wantsWebSocket } from "../proxy/origin/forward.ts";
import { cleanHeaders } from "../proxy/origin/headers.ts";
import { carryOutPlan, plan } from "../proxy/read/plan.ts";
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

  function readerOf(names: (string | undefined)[]) {
    if (names.length === 0) return "no-namespace";
    const namespaces = present(names);
    // Each namespace is a stamp that every hit has to read.
    if (namespaces.length > 1 + MAX_TENANTS) return "no-tenant";
    return { namespaces, reader: digest("app", kind, ...names), nameable: false };
  }

  return async (c, next) => {
    const { method, headers } = c.req.raw;
    if (method !== "GET" && method !== "HEAD") return withOwnEtags(c, next);
    if (wantsWebSocket(headers)) return next();
    const { engine, defer } = await host(c);
    const url = new URL(c.req.url);
    const address = addressOf(url, keeps);
    const shown = new URL(url.origin + address.path + address.search);
    const planned = plan({
      engine,
      defer,
      method,
      headers,
      address,
      policy,
      who: isPublic ? undefined : readerOf(namespacesOf(c, settings.namespace)),
      groups: groupsOf(c, settings.groups),
      upstream: (reader) => handlerUpstream(c, next, shown, isPublic, reader),
      rest: (varied) => (varied.length > 0 ? digest("app", ...varied) : "app"),
    });
    // An error handler may answer with any status.
    planned.request.refusalFor = () => (c.error ? "handler-error" : undefined);
    const earlier = new Headers(c.res.headers);
    try {
      respond(c, (await carryOutPlan(planned)).response, earlier);
    } catch (error) {
      // The app's error handler builds on these headers.
      respond(c, new Response(null, { status: 500 }), earlier);
      throw error instanceof UpstreamError ? error.cause : error;
    }
  };
}
