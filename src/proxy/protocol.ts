// A request on a route with a `protocol`, which says what it reads or writes.
import { resourceId } from "../cache/key/address.ts";
import { fillGroups, type Match } from "../config/routes.ts";
import { methodOverride } from "../http/methods.ts";
import type { Reason } from "../http/reasons.ts";
import { MAX_QUERY_BYTES } from "../limits.ts";
import type { PassReason, Protocol, ProtocolRequest, Read } from "../protocols/protocol.ts";
import { proceduresOf } from "../protocols/trpc/procedures.ts";
import type { Collected } from "../util/collect.ts";
import { brokeOff, collectQuery, overflowReason } from "./cache-body.ts";
import type { Intent } from "./intent.ts";
import type { RoutedUrl } from "./routed-url.ts";
import type { RequestContext } from "./runtime.ts";

const MAX_LOGGED_NAMES = 200;

const reasonFor = (reason: PassReason): Reason | undefined =>
  reason === "method" ? undefined : reason === "bypass" ? "operation" : reason;

/** A body of a known, small size is read in one step, which is much of the cost of a hit. */
async function bodyOf(request: Request): Promise<Collected> {
  const length = Number(request.headers.get("content-length"));
  if (!(length > 0 && length <= MAX_QUERY_BYTES)) return collectQuery(request);
  return { bytes: new Uint8Array(await request.arrayBuffer().catch(brokeOff)) };
}

const operationOf = (names: readonly string[]) => names.join().slice(0, MAX_LOGGED_NAMES) || undefined;

/** A classification is remembered, and so is the URL under its `ttl` and groups. */
const narrowed = new WeakMap<Read, { from: RoutedUrl; to: RoutedUrl }>();

function underRules(from: RoutedUrl, match: Match, read: Read): RoutedUrl {
  const known = narrowed.get(read);
  if (known?.from === from) return known.to;
  const policy = { ...from.policy, ttlMs: read.ttl };
  const groups = fillGroups(read.groups, match.params);
  const to = {
    ...from,
    policy,
    groups,
    resourceId: resourceId(policy, groups, from.address),
    operation: operationOf(read.names),
  };
  narrowed.set(read, { from, to });
  return to;
}

/** The routes that a tRPC batch's procedures would have had alone, where those are not the batch's own. */
function otherRoutes(
  { runtime, request }: RequestContext,
  { address, search }: RoutedUrl,
  own: Match,
): (Match | undefined)[] {
  if (own.route.protocol !== "trpc" || !/,|%2c/i.test(address.path)) return [];
  const names = proceduresOf(address.path, search);
  const endpoint = address.path.replace(/[^/]*\/?$/, "");
  return (typeof names === "string" ? [] : names)
    .map((name) => runtime.routes.match(request.method, endpoint + encodeURIComponent(name)))
    .filter((match) => match?.route !== own.route);
}

export async function protocolIntent(
  context: RequestContext,
  given: RoutedUrl,
  match: Match,
  protocol: Protocol,
): Promise<Intent> {
  const { request, runtime, defer } = context;
  const { documents } = runtime;
  // The origin may take it for another method, which only a protocol's widest clear is sure to cover.
  const overridden = request.method === "POST" && methodOverride(request.headers) !== undefined;
  const method = overridden ? "PUT" : request.method;
  const asked: ProtocolRequest = {
    method,
    path: given.address.path,
    search: given.search,
    headers: request.headers,
  };
  const collected = protocol.needsBody(asked) ? await bodyOf(request) : undefined;
  const bytes = collected && "bytes" in collected ? collected.bytes : undefined;
  asked.body = bytes;

  let result = protocol.classify(asked, documents.get);
  if (result.kind === "unresolved") {
    await documents.load(result.hashes, defer);
    result = protocol.classify(asked, documents.get);
  }
  if (result.kind === "unresolved") result = result.otherwise;
  documents.register(result.registers, defer);

  const others = otherRoutes(context, given, match);
  if (result.kind === "read" && others.length === 0 && !match.route.bypass && given.match === match) {
    const routed = underRules(given, match, result);
    return { kind: "read", routed, body: bytes, key: result.key, protocol, streamed: result.streamed };
  }
  const routed = {
    ...given,
    match,
    lookalike: given.lookalike === match ? undefined : given.lookalike,
    operation: operationOf(result.names),
  };
  const overflow = collected && "overflow" in collected ? collected : undefined;
  const body = overflow?.stream ?? bytes;
  if (result.kind === "read") {
    const reason = match.route.bypass ? "route" : others.length > 0 ? "mixed-routes" : "ambiguous-path";
    return { kind: "pass", routed, body, fwd: "bypass", reason };
  }
  const passReason = result.kind === "pass" ? reasonFor(result.reason) : undefined;
  const reason = overflow ? overflowReason(overflow) : overridden ? "method-override" : passReason;
  if (!result.write) return { kind: "pass", routed, body, fwd: reason ? "bypass" : "method", reason };
  const clears = others.length > 0 ? { ...result.write, clears: undefined } : result.write;
  return {
    kind: "write",
    routed,
    body,
    doubt: reason,
    clears,
    protocol,
    also: others.flatMap((one) => one ?? []),
  };
}
