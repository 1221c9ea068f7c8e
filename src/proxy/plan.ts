// From a request and its route to what the cache is asked.
import {
  bypassReason,
  entryId,
  NO_DIRECTIVES,
  policyOf,
  purgedByOf,
  requestDirectives,
  resourceId,
  variedFields,
} from "../cache/key/address.ts";
import { arrive, type CacheRequest, type Upstream } from "../cache/request.ts";
import { reportsErrors } from "../http/graphql.ts";
import type { Reason } from "../http/reasons.ts";
import type { Relocation } from "../http/relocate.ts";
import { apiKeysIn, credentialsIn, credentialsOf } from "../identity/credentials.ts";
import type { Identity, Unknown } from "../identity/identity.ts";
import { type Bytes, digest } from "../util/bytes.ts";
import { forwardedHeaders } from "./headers.ts";
import type { RoutedUrl } from "./routed-url.ts";
import type { RequestContext } from "./runtime.ts";

/** The body of a POST that is a read. */
export interface Query {
  body: Bytes;
  digest: string;
}

const NO_CONDITIONS = new Headers();

const graphqlErrors = (body: Uint8Array) => (reportsErrors(body) ? "graphql-errors" : undefined);

/** The origin, as the upstream of one read. */
class OriginUpstream implements Upstream {
  readonly relocation: Relocation | undefined;
  readonly #context: RequestContext;
  readonly #routed: RoutedUrl;
  readonly #body: Bytes | undefined;
  readonly #reader: string | undefined;
  #headers: Headers | undefined;

  constructor(
    context: RequestContext,
    routed: RoutedUrl,
    body: Bytes | undefined,
    reader: string | undefined,
  ) {
    this.relocation = routed.relocation;
    this.#context = context;
    this.#routed = routed;
    this.#body = body;
    this.#reader = reader;
  }

  headers(): Headers {
    const { request, runtime } = this.#context;
    const { address, policy } = this.#routed;
    this.#headers ??= forwardedHeaders(request, address, {
      credentials: runtime.routes.credentials.headers,
      read: true,
      anonymous: policy.audience === "public",
      reader: this.#reader,
    });
    return this.#headers;
  }

  ask(method: string, headers: Headers): Promise<Response> {
    return this.#send(method, headers, false);
  }

  pass(): Promise<Response> {
    return this.#send(this.#context.request.method, new Headers(this.headers()));
  }

  #send(method: string, headers: Headers, decode?: boolean): Promise<Response> {
    const { path, search } = this.#routed.address;
    return this.#context.runtime.origin.send({
      method,
      target: path + search,
      headers,
      body: this.#body,
      decode,
    });
  }
}

export interface Plan {
  request: CacheRequest;
  /** Why the cache is not to be used, if it is not. */
  bypass: Reason | undefined;
}

export function planRead(
  context: RequestContext,
  routed: RoutedUrl,
  who: Identity | Unknown | undefined,
  query?: Query,
): Plan {
  const { request, runtime, api, defer } = context;
  const { headers } = request;
  const { routes } = runtime;
  const { address, groups } = routed;
  const identity = typeof who === "object" ? who : undefined;
  const credentials = routed.policy.audience === "shared" ? credentialsOf(headers, routes) : "none";
  // A `ttl` is no evidence that an answer to somebody's credential suits everybody.
  const { etagOnly, vary, privateHeaders } = routed.match?.route ?? {};
  const policy =
    credentials === "none" ? routed.policy : policyOf("shared", { etagOnly, vary, privateHeaders });
  const resource = policy === routed.policy ? routed.resourceId : resourceId(policy, groups, address);
  const directives = query ? NO_DIRECTIVES : requestDirectives(headers, policy);
  const reader = identity?.reader ?? (policy.vary.length > 0 ? "" : undefined);
  const upstream = new OriginUpstream(context, routed, query?.body, reader);
  const keyed: unknown[] = [
    ...(policy.audience === "user" ? credentialsIn(headers, routes) : []),
    ...apiKeysIn(headers, routes.credentials.headers),
    ...(policy.vary.length > 0 ? [variedFields(upstream.headers(), policy)] : []),
  ];
  const more = api || query || keyed.length > 0 ? digest(api, query?.digest, keyed) : "";
  const planned: CacheRequest = {
    engine: runtime.engine,
    id: entryId(resource, identity?.reader, more),
    reader,
    purgedBy: purgedByOf(address, groups, identity),
    policy,
    credentials,
    leaseMs: routed.match?.route.lease ?? 0,
    conditions: query ? NO_CONDITIONS : headers,
    directives,
    hasOrigin: headers.has("origin"),
    upstream,
    refusalFor: routed.takesQueries ? graphqlErrors : undefined,
    method: request.method,
    arrival: arrive(runtime.engine),
    defer,
  };
  // No range is cut from the answer to a POST.
  const uncached = routed.uncached ?? (query && headers.has("range") ? "range" : undefined);
  return {
    request: planned,
    bypass: typeof who === "string" ? who : (uncached ?? bypassReason(headers, directives, address)),
  };
}
