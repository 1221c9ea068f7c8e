// What a write clears.

import { ANY_NAMED, type Scope, scopesIn } from "../cache/key/scopes.ts";
import { resourcesAt } from "../cache/purge/targets.ts";
import { fillGroups, type Match } from "../config/routes.ts";
import { fieldText } from "../http/fields.ts";
import { invalidatedGroups } from "../http/groups.ts";
import { disprovesCopy } from "../http/reuse.ts";
import type { Identity, Unknown } from "../identity/identity.ts";
import type { RoutedUrl } from "./routed-url.ts";
import type { RequestContext } from "./runtime.ts";

export interface Write {
  routed: RoutedUrl;
  who: Identity | Unknown | undefined;
  /** False for a POST that is probably a read: only what the origin names is cleared. */
  certain: boolean;
}

/** The writer's namespaces. None means everywhere: the route has none, or we cannot tell who wrote. */
function namespacesOf({ routed, who }: Write, response: Response | undefined): string[] {
  const named = response && fieldText(response.headers, "cache-namespace");
  if (typeof who === "object") return who.nameable ? [who.namespace, named || ANY_NAMED] : [who.namespace];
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

const routeClears = ({ route, params }: Match, namespaces: string[]): Scope[] => [
  ...scopesIn("group", fillGroups(route.clears ?? route.groups, params), namespaces),
  ...scopesIn("group", fillGroups(route.clearsEverywhere, params)),
];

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

/** `response` is undefined where the origin gave none, and the write may have happened all the same. */
export function clearsOf(context: RequestContext, write: Write, response: Response | undefined): Scope[] {
  const { routed } = write;
  const { match, lookalike } = routed;
  const namespaces = namespacesOf(write, response);
  const urlClears = (url: URL) =>
    scopesIn(
      "resource",
      resourcesAt(context.runtime.routes, url),
      readLikeWritten(context, routed, url) ? namespaces : [],
    );
  const scopes = scopesIn("group", response ? invalidatedGroups(response.headers) : [], namespaces);
  const status = response?.status ?? 0;
  if (!write.certain) return scopes;
  if (disprovesCopy(status))
    return [...scopes, ...changedUrls(context, routed, undefined).flatMap(urlClears)];
  // Off the routes RFC 9111 applies, under which an error changes nothing.
  if (status >= 400 && (status < 500 || !match)) return scopes;

  if (match) scopes.push(...routeClears(match, namespaces));
  // Who wrote is known only in the terms of the route that matched.
  if (lookalike) scopes.push(...routeClears(lookalike, []));
  return [...scopes, ...changedUrls(context, routed, response).flatMap(urlClears)];
}
