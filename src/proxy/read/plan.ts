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
} from "../../cache/key/address.ts";
import { arrive, type CacheRequest, type Upstream } from "../../cache/request.ts";
import { indexed } from "../../http/fields.ts";
import type { Reason } from "../../http/reasons.ts";
import type { Relocation } from "../../http/relocate.ts";
import type { Caller } from "../../identity/caller.ts";
import { setsAgain } from "../../identity/cookie-change.ts";
import { credentialsIn, credentialsOf } from "../../identity/credentials.ts";
import { audienceOf, type Identity } from "../../identity/identity.ts";
import { reportsErrors } from "../../protocols/cache-body.ts";
import { quickDigest } from "../../util/bytes.ts";
import type { ReadIntent } from "../intent.ts";
import { forwardedHeaders } from "../origin/headers.ts";
import type { RequestContext } from "../runtime.ts";

const NO_CONDITIONS = new Headers();

const graphqlErrors = (body: Uint8Array) => (reportsErrors(body) ? "graphql-errors" : undefined);

/** The sender of a request, under `identity`. */
export interface Sender {
  caller: Caller;
  /** Is shown each response of the origin to a request that had the sender's cookies. */
  see?(response: Response): Promise<void>;
}

/** The origin, as the upstream of one read. */
class OriginUpstream implements Upstream {
  readonly relocation: Relocation | undefined;
  readonly #context: RequestContext;
  readonly #intent: ReadIntent;
  readonly #reader: string | undefined;
  /** Undefined on a public route, whose reads go without credentials. */
  readonly #sender: Sender | undefined;
  #headers: Headers | undefined;

  constructor(
    context: RequestContext,
    intent: ReadIntent,
    reader: string | undefined,
    sender: Sender | undefined,
  ) {
    this.relocation = intent.routed.relocation;
    this.#context = context;
    this.#intent = intent;
    this.#reader = reader;
    this.#sender = intent.routed.policy.audience === "public" ? undefined : sender;
  }

  headers(): Headers {
    if (this.#headers) return this.#headers;
    const { request, runtime } = this.#context;
    const { address, policy } = this.#intent.routed;
    const headers = forwardedHeaders(request, address, {
      credentials: runtime.routes.credentials.headers,
      read: true,
      anonymous: policy.audience === "public",
      reader: this.#reader,
    });
    this.#headers = this.#sender?.caller.withCookies(headers) ?? headers;
    return this.#headers;
  }

  ask(method: string, headers: Headers): Promise<Response> {
    return this.#send(method, headers, false);
  }

  pass(): Promise<Response> {
    return this.#send(this.#context.request.method, new Headers(this.headers()));
  }

  async #send(method: string, headers: Headers, decode?: boolean): Promise<Response> {
    const { routed, body } = this.#intent;
    const target = routed.address.path + routed.address.search;
    const response = await this.#context.runtime.origin.send({ method, target, headers, body, decode });
    await this.#sender?.see?.(response);
    return response;
  }
}

export interface Plan {
  request: CacheRequest;
  /** Why the cache is not to be used, if it is not. */
  bypass: Reason | undefined;
}

/**
 * What the key covers under `identity`, so that `Vary` need not. `Origin` is there to save the round trip through an
 * index of variants.
 */
const KEYED_FIELDS = { user: ["origin", "cookie"], tenant: ["origin"] };

/** For `Vary: Cookie` on a tenant's entry, which harmless cookies must not split. */
function withKeyedCookies({ runtime }: RequestContext, sent: Headers): Headers {
  const headers = new Headers(sent);
  headers.set("cookie", JSON.stringify(runtime.identity.keyed.cookies(sent)));
  return headers;
}

function refusalOf({ protocol, routed }: ReadIntent): CacheRequest["refusalFor"] {
  if (!protocol) return routed.takesQueries ? graphqlErrors : undefined;
  const reason = routed.match?.route.protocol === "trpc" ? "trpc-errors" : "graphql-errors";
  return (body, status) => (protocol.failed(status, body) ? reason : undefined);
}

export function planRead(
  context: RequestContext,
  intent: ReadIntent,
  who: Identity | Reason | undefined,
  sender?: Sender,
): Plan {
  const { request, runtime, api, defer } = context;
  const headers = indexed(request.headers);
  const { routed, body, key } = intent;
  const { address, groups } = routed;
  const route = routed.match?.route;
  const identity = typeof who === "object" ? who : undefined;
  const audience = identity && audienceOf(routed.match);
  const rule = audience && sender?.caller.rules[0];
  // Under `identity` the reader stands for these, and for all else that the origin may go by.
  const { named, apiKeys } = rule ? { named: [], apiKeys: [] } : credentialsIn(headers, runtime.routes);
  const credentials = routed.policy.audience === "shared" ? credentialsOf(headers, named) : "none";
  // A `ttl` is no evidence that an answer to somebody's credential suits everybody.
  const { etagOnly, vary, privateHeaders } = route ?? {};
  const policy =
    credentials === "none" ? routed.policy : policyOf("shared", { etagOnly, vary, privateHeaders });
  const resource = policy === routed.policy ? routed.resourceId : resourceId(policy, groups, address);
  const directives = body ? NO_DIRECTIVES : requestDirectives(headers, policy);
  const reader = identity?.reader ?? (policy.vary.length > 0 ? "" : undefined);
  const upstream = new OriginUpstream(context, intent, reader, sender);

  const keyed: unknown[] = policy.audience === "user" ? [...named, ...apiKeys] : [...apiKeys];
  if (policy.vary.length > 0) keyed.push(variedFields(upstream.headers(), policy));
  const origin = headers.get("origin");
  // `Connection` can keep the header from the origin.
  if (rule && origin !== null)
    keyed.push(["origin", /origin/i.test(headers.get("connection") ?? "") || origin]);
  // A protocol's key is a digest already, and another would show in the cost of a hit.
  const more =
    api || keyed.length > 0 || (key && !intent.protocol) ? quickDigest(api, key, keyed) : (key ?? "");

  // A route's own header or cookie may be an API key, which many clients send at once.
  const personal = policy.audience === "user" && (rule !== undefined || "claim" in Object(route?.namespace));

  const planned: CacheRequest = {
    engine: runtime.engine,
    id: entryId(resource, identity?.reader, more),
    reader,
    purgedBy: purgedByOf(address, groups, identity, routed.routeStart),
    policy,
    credentials,
    leaseMs: route?.lease ?? 0,
    conditions: body ? NO_CONDITIONS : headers,
    directives,
    hasOrigin: origin !== null && !rule,
    personal,
    pattern: personal || rule ? route?.path : undefined,
    keyedFields: audience && KEYED_FIELDS[audience],
    selecting: audience === "tenant" ? () => withKeyedCookies(context, upstream.headers()) : undefined,
    renews: rule && ((line) => setsAgain(rule, upstream.headers(), line)),
    succession: identity?.succession,
    upstream,
    inParts: intent.streamed,
    refusalFor: refusalOf(intent),
    method: request.method,
    arrival: arrive(runtime.engine),
    defer,
  };
  // No range is cut from the answer to a POST.
  const uncached = routed.uncached ?? (body && headers.has("range") ? "range" : undefined);
  return {
    request: planned,
    bypass: typeof who === "string" ? who : (uncached ?? bypassReason(headers, directives, address)),
  };
}
