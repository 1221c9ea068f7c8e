// From a request and its route to the read that the cache serves.
import {
  bypassReason,
  entryId,
  NO_WISHES,
  policyOf,
  resourceId,
  subjectOf,
  wishesOf,
} from "../cache/address.ts";
import { arrive, type Read, type Source } from "../cache/read.ts";
import { credentialsIn, exposureOf } from "../identity/credentials.ts";
import type { Identity, Unknown } from "../identity/identity.ts";
import type { Label } from "../observe/signals.ts";
import { type Bytes, digest } from "../util/bytes.ts";
import { forwardedHeaders, unconditional } from "./headers.ts";
import type { Call } from "./runtime.ts";
import type { Site } from "./site.ts";

/** The body of a POST that is a read. */
export interface Query {
  body: Bytes;
  digest: string;
  vets: Read["vets"];
}

const NO_CONDITIONS = new Headers();

export const labelOf = (method: string, { address, match }: Site): Label => ({
  method,
  path: address.path,
  route: match?.route.path ?? null,
});

/** The origin, as the source of one read. */
class OriginSource implements Source {
  readonly #call: Call;
  readonly #site: Site;
  readonly #body: Bytes | undefined;
  #headers: Headers | undefined;

  constructor(call: Call, site: Site, body: Bytes | undefined) {
    this.#call = call;
    this.#site = site;
    this.#body = body;
  }

  headers(): Headers {
    if (!this.#headers) {
      this.#headers = unconditional(this.#forwarded());
      this.#headers.set("accept-encoding", "gzip");
    }
    return this.#headers;
  }

  ask(headers: Headers): Promise<Response> {
    return this.#send(this.#body ? "POST" : "GET", headers, true);
  }

  pass(): Promise<Response> {
    return this.#send(this.#call.request.method, this.#forwarded(), false);
  }

  #forwarded(): Headers {
    const { request, runtime } = this.#call;
    const { address, policy } = this.#site;
    const credentials = runtime.routes.credentials.headers;
    return forwardedHeaders(request.headers, address, {
      credentials,
      read: true,
      anonymous: policy.audience === "public",
    });
  }

  #send(method: string, headers: Headers, decode: boolean): Promise<Response> {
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
  const { address, groups } = site;
  const identity = typeof who === "object" ? who : undefined;
  const exposure = site.policy.audience === "shared" ? exposureOf(headers, runtime.routes) : "none";
  // A `ttl` is no evidence that an answer to somebody's credential suits everybody.
  const policy = exposure === "none" ? site.policy : policyOf("shared", { etagOnly: site.policy.etagOnly });
  const resource = policy === site.policy ? site.resourceId : resourceId(policy, groups, address);
  const wishes = query ? NO_WISHES : wishesOf(headers, policy);
  const credentials = policy.audience === "user" ? credentialsIn(headers, runtime.routes) : [];
  const more = api || query || credentials.length > 0 ? digest(api, query?.digest, credentials) : "";
  const read: Read = {
    id: entryId(resource, identity?.reader, more),
    subject: subjectOf(address, groups, identity),
    policy,
    exposure,
    leaseMs: site.match?.route.lease ?? 0,
    conditions: query ? NO_CONDITIONS : headers,
    wishes,
    source: new OriginSource(call, site, query?.body),
    vets: query?.vets,
    label: labelOf(request.method, site),
    arrival: arrive(runtime.engine),
    defer,
  };
  return {
    read,
    bypass: typeof who === "string" ? who : (site.uncached ?? bypassReason(headers, wishes, address)),
  };
}
