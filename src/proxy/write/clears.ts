// What a write clears.

import { ALL, ANY_NAMED, type Scope, scopesIn } from "../../cache/key/scopes.ts";
import { resourcesAt, routesAt } from "../../cache/purge/targets.ts";
import { usesIdentity } from "../../config/route-schema.ts";
import { fillGroups, type Match, type Route } from "../../config/routes.ts";
import { fieldText } from "../../http/fields.ts";
import { invalidatedGroups } from "../../http/groups.ts";
import { disprovesCopy } from "../../http/reuse.ts";
import { type Identity, type Names, namespacesOf, type Unknown } from "../../identity/identity.ts";
import type { Clears } from "../../protocols/protocol.ts";
import type { WriteIntent } from "../intent.ts";
import type { RoutedUrl } from "../routed-url.ts";
import type { RequestContext } from "../runtime.ts";

export interface Write extends Pick<WriteIntent, "routed" | "clears" | "also"> {
  /** The writer by the route's own `namespace`. */
  who: Identity | Unknown | undefined;
  /** The holders of its credentials by `identity`. Null is nobody, and undefined one whom we could not find out. */
  callers: (Names | null | undefined)[];
  /** False for a POST that is probably a read: only what the origin names is cleared. */
  certain: boolean;
}

/** How a write ended. `response` is undefined where the origin gave none, and it may have happened all the same. */
export interface Outcome {
  response: Response | undefined;
  /** Whether a protocol knows better than the status if anything ran. */
  ran?: boolean | undefined;
}

/** The writer's namespaces by the route. None means everywhere: the route has none, or we cannot tell who wrote. */
function routeNamespaces({ routed, who }: Write, response: Response | undefined): readonly string[] {
  const named = response && fieldText(response.headers, "cache-namespace");
  if (typeof who === "object") return who.nameable ? [...who.namespaces, named || ANY_NAMED] : who.namespaces;
  const rule = routed.match?.route.namespace;
  const fromPath =
    typeof rule === "object" && "param" in rule && rule.param && routed.match?.params[rule.param];
  return fromPath ? [fromPath] : [];
}

/** The URL written to, and those that the response points at on the same host (RFC 9111, 4.4). */
function changedUrls(
  { request, runtime, mount }: RequestContext,
  { address, search }: RoutedUrl,
  response: Response | undefined,
): URL[] {
  const outer = new URL(request.url);
  const base = new URL(`${runtime.origin.base}/`);
  const inner = runtime.origin.base + address.path + search;
  const below = (url: URL, start: string) =>
    url.pathname.startsWith(start)
      ? [new URL(`${outer.origin}/${url.pathname.slice(start.length)}${url.search}`)]
      : [];
  const references = ["location", "content-location"].flatMap(
    (name) => (response && fieldText(response.headers, name)) ?? [],
  );
  // An origin may write a reference as its clients see it, or as it does itself.
  const pointed = references.flatMap((reference) => {
    if (!URL.canParse(reference, inner)) return [];
    const [asClient, asOrigin] = [new URL(reference, outer), new URL(reference, inner)];
    return [
      ...(asClient.hostname === outer.hostname ? below(asClient, `${mount}/`) : []),
      ...(asOrigin.origin === base.origin ? below(asOrigin, base.pathname) : []),
    ];
  });
  return [new URL(outer.origin + address.path + search), ...pointed];
}

/** Whether the entries of `url` are in namespaces of the writer's kind. Only then can its clear stay within those. */
function readLikeWritten({ runtime }: RequestContext, { match, address }: RoutedUrl, url: URL): boolean {
  // The reads of a query endpoint are its POSTs, whatever route its GETs have.
  if (match?.route.cacheBody && url.pathname === address.path) return true;
  const reader = runtime.urls.of("GET", url, "").match;
  const rule = match?.route.namespace;
  const param: string | undefined = Object(rule).param;
  return (
    JSON.stringify(reader?.route.namespace) === JSON.stringify(rule) &&
    (!param || reader?.params[param] === match?.params[param])
  );
}

/** All that these callers have, or everything if one of them is not known. */
export const wholeOf = (callers: Write["callers"]): Scope[] =>
  callers.flatMap((names): Scope[] => {
    if (names === undefined) return [ALL];
    return names ? namespacesOf(names).map((name) => ["namespace", name]) : [];
  });

/** Groups among the entries of these callers. */
const among = (callers: Write["callers"], groups: readonly string[]): Scope[] =>
  callers.flatMap((names) => (names === null ? [] : scopesIn("group", groups, names && namespacesOf(names))));

/** Whether no route but those of `identity` lists this group, in any spelling of its parameters. */
function onlyCallersHave(routes: readonly Route[], group: string): boolean {
  const shape = (name: string) => name.replace(/\{[^{}]*\}/g, "{}");
  const lists = ({ groups, operations = {} }: Route) =>
    [...groups, ...Object.values(operations).flatMap((rule) => rule.groups ?? [])].some(
      (one) => shape(one) === shape(group),
    );
  const fillers = routes.filter(
    (route) => !route.bypass && (route.namespace || route.ttl !== undefined) && lists(route),
  );
  return fillers.length > 0 && fillers.every(usesIdentity);
}

function groupClears(
  { runtime }: RequestContext,
  { callers }: Write,
  { route, params }: Match,
  fields: Clears,
  namespaces: readonly string[],
): Scope[] {
  const own = (fields.clears ?? fields.groups).flatMap((template) => {
    const groups = fillGroups([template], params);
    // A route without a namespace clears everywhere. With a sign-in on it, anybody could empty every user's cache.
    const personal =
      usesIdentity(route) || (!route.namespace && onlyCallersHave(runtime.routes.all, template));
    if (personal) return fields.clears ? among(callers, groups) : [];
    return [
      ...scopesIn("group", groups, namespaces),
      ...(fields.clears && namespaces.length > 0 ? among(callers, groups) : []),
    ];
  });
  return [...own, ...scopesIn("group", fillGroups(fields.clearsEverywhere, params))];
}

/** The groups to which a write's clear of its callers is narrowed, if it is. */
export const narrowedTo = ({
  routed,
  clears,
}: Pick<Write, "routed" | "clears">): readonly string[] | undefined =>
  routed.lookalike ? undefined : (clears ?? routed.match?.route)?.clears;

/** Whether the origin may have changed something. */
export function mayHaveRun({ certain }: Write, { response, ran }: Outcome): boolean {
  const status = response?.status ?? 0;
  return certain && (ran ?? (status < 400 || status >= 500));
}

function urlClears(
  context: RequestContext,
  write: Write,
  namespaces: readonly string[],
  response?: Response,
): Scope[] {
  const { routes } = context.runtime;
  // A protocol's reads share their URL, and are cleared by their groups.
  const urls = changedUrls(context, write.routed, response).slice(write.clears ? 1 : 0);
  // A caller's entries have no stamp of their URL, and go with their caller.
  const stamped = urls.filter((url) => !usesIdentity(routes.match("GET", url.pathname)?.route ?? {}));
  return stamped.flatMap((url) =>
    scopesIn(
      "resource",
      resourcesAt(routes, url),
      readLikeWritten(context, write.routed, url) ? namespaces : [],
    ),
  );
}

/** A write that met a conflict has changed nothing, but shows that a copy of its URL is out of date. */
function disprovedClears(context: RequestContext, write: Write, namespaces: readonly string[]): Scope[] {
  const url = new URL(new URL(context.request.url).origin + write.routed.address.path);
  const callersReadIt = routesAt(context.runtime.routes, url).some(usesIdentity);
  return [
    ...urlClears(context, write, namespaces),
    ...(callersReadIt ? wholeOf(write.callers.filter(Boolean)) : []),
  ];
}

/** The groups of each route that the write may belong to. Who wrote is known only in the terms of the one that matched. */
function routeClears(context: RequestContext, write: Write, namespaces: readonly string[]): Scope[] {
  const { match, lookalike } = write.routed;
  const clearsOn = (one: Match, operations: Clears | undefined, within: readonly string[]) =>
    groupClears(context, write, one, operations ?? { clears: undefined, ...one.route }, within);
  const others = [lookalike ?? [], write.also ?? []].flat();
  return [
    ...(match ? clearsOn(match, write.clears, namespaces) : []),
    ...others.flatMap((other) => clearsOn(other, context.runtime.protocols.get(other.route)?.widest, [])),
  ];
}

export function clearsOf(context: RequestContext, write: Write, outcome: Outcome): Scope[] {
  const { callers } = write;
  const { match } = write.routed;
  const { response } = outcome;
  const status = response?.status ?? 0;
  const namespaces = routeNamespaces(write, response);
  const named = response ? invalidatedGroups(response.headers) : [];
  const byCaller = match && usesIdentity(match.route) && callers.some(Boolean);
  const scopes = byCaller ? among(callers, named) : scopesIn("group", named, namespaces);
  if (!mayHaveRun(write, outcome))
    return write.certain && disprovesCopy(status)
      ? [...scopes, ...disprovedClears(context, write, namespaces)]
      : scopes;

  if (!narrowedTo(write)) scopes.push(...wholeOf(callers));
  // Off the routes RFC 9111 applies, under which an error changes nothing.
  if (status >= 500 && !match) return scopes;
  return [
    ...scopes,
    ...routeClears(context, write, namespaces),
    ...urlClears(context, write, namespaces, response),
  ];
}
