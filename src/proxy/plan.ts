// From a request and its route to the read that the cache serves.
import {
  bypassReason,
  entryId,
  NO_WISHES,
  policyOf,
  resourceId,
  subjectOf,
  variedFields,
  wishesOf,
} from "../cache/address.ts";
import { arrive, type Read, type Source } from "../cache/read.ts";
import { reportsErrors } from "../http/graphql.ts";
import type { Relocation } from "../http/relocate.ts";
import { apiKeysIn, credentialsIn, exposureOf } from "../identity/credentials.ts";
import type { Identity, Unknown } from "../identity/identity.ts";
import type { Label } from "../observe/signals.ts";
import { type Bytes, digest } from "../util/bytes.ts";
import { forwardedHeaders } from "./headers.ts";
import type { Call } from "./runtime.ts";
import type { Site } from "./site.ts";

/** The body of a POST that is a read. */
export interface Query {
  body: Bytes;
  digest: string;
}

const NO_CONDITIONS = new Headers();

export const labelOf = (method: string, { address, match }: Site): Label => ({
  method,
  path: address.path,
  route: match?.route.path ?? null,
});

const vetGraphql = (body: Uint8Array) => (reportsErrors(body) ? "graphql-errors" : undefined);

/** The origin, as the source of one read. */
class OriginSource implements Source {
  readonly relocation: Relocation | undefined;
  readonly #call: Call;
  readonly #site: Site;
  readonly #body: Bytes | undefined;
  readonly #reader: string | undefined;
  #headers: Headers | undefined;

  constructor(call: Call, site: Site, body: Bytes | undefined, reader: string | undefined) {
    this.relocation = site.relocation;
    this.#call = call;
    this.#site = site;
    this.#body = body;
    this.#reader = reader;
  }

  headers(): Headers {
    const { request, runtime } = this.#call;
    const { address, policy } = this.#site;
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
    return this.#send(this.#call.request.method, new Headers(this.headers()));
  }

  #send(method: string, headers: Headers, decode?: boolean): Promise<Response> {
    const { path, search } = this.#site.address;
    return this.#call.runtime.origin.send({
      method,
      target: path + search,
      headers,
      body: this.#body,
      decode,
    });
  }
}

export interface Plan {
  read: Read;
  /** Why the cache is not to be used, if it is not. */
  bypass: string | undefined;
}

export function planRead(call: Call, site: Site, who: Identity | Unknown | undefined, query?: Query): Plan {
  const { request, runtime, api, defer } = call;
  const { headers } = request;
  const { routes } = runtime;
  const { address, groups } = site;
  const identity = typeof who === "object" ? who : undefined;
  const exposure = site.policy.audience === "shared" ? exposureOf(headers, routes) : "none";
  // A `ttl` is no evidence that an answer to somebody's credential suits everybody.
  const { etagOnly, vary, privateHeaders } = site.match?.route ?? {};
  const policy = exposure === "none" ? site.policy : policyOf("shared", { etagOnly, vary, privateHeaders });
  const resource = policy === site.policy ? site.resourceId : resourceId(policy, groups, address);
  const wishes = query ? NO_WISHES : wishesOf(headers, policy);
  const reader = identity?.reader ?? (policy.vary.length > 0 ? "" : undefined);
  const source = new OriginSource(call, site, query?.body, reader);
  const keyed: unknown[] = [
    ...(policy.audience === "user" ? credentialsIn(headers, routes) : []),
    ...apiKeysIn(headers, routes.credentials.headers),
    ...(policy.vary.length > 0 ? [variedFields(source.headers(), policy)] : []),
  ];
  const more = api || query || keyed.length > 0 ? digest(api, query?.digest, keyed) : "";
  const read: Read = {
    id: entryId(resource, identity?.reader, more),
    reader,
    subject: subjectOf(address, groups, identity),
    policy,
    exposure,
    leaseMs: site.match?.route.lease ?? 0,
    conditions: query ? NO_CONDITIONS : headers,
    wishes,
    hasOrigin: headers.has("origin"),
    source,
    vets: site.takesQueries ? vetGraphql : undefined,
    label: labelOf(request.method, site),
    arrival: arrive(runtime.engine),
    defer,
  };
  // No range is cut from the answer to a POST.
  const uncached = site.uncached ?? (query && headers.has("range") ? "range" : undefined);
  return {
    read,
    bypass: typeof who === "string" ? who : (uncached ?? bypassReason(headers, wishes, address)),
  };
}
