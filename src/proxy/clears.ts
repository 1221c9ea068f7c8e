// What a write clears.
import { ANY_NAMED, type Scope, scopesIn } from "../cache/scopes.ts";
import { resourcesAt } from "../cache/targets.ts";
import { fillGroups, type Match } from "../config/routes.ts";
import { invalidatedGroups } from "../http/groups.ts";
import type { Identity, Unknown } from "../identity/identity.ts";
import type { Call } from "./runtime.ts";
import type { Site } from "./site.ts";

export interface Write {
  site: Site;
  who: Identity | Unknown | undefined;
  /** False for a POST that is probably a read: only what the origin names is cleared. */
  certain: boolean;
}

/** The writer's namespaces. None means everywhere: the route has none, or we cannot tell who wrote. */
function namespacesOf({ site, who }: Write, response: Response | undefined): string[] {
  const named = response?.headers.get("cache-namespace");
  if (typeof who === "object") return who.nameable ? [who.namespace, named || ANY_NAMED] : [who.namespace];
  const rule = site.match?.route.namespace;
  const fromPath =
    typeof rule === "object" && "param" in rule && rule.param && site.match?.params[rule.param];
  return fromPath ? [fromPath] : [];
}

/** The URL written to, and those that the response points at on the same host (RFC 9111, 4.4). */
function changedUrls(
  { request, runtime, mount }: Call,
  { address, search }: Site,
  response: Response | undefined,
): URL[] {
  const outer = new URL(request.url);
  const base = new URL(`${runtime.origin.base}/`);
  const inner = runtime.origin.base + address.path + search;
  const below = (url: URL, start: string) =>
    url.pathname.startsWith(start)
      ? [new URL(`${outer.origin}/${url.pathname.slice(start.length)}${url.search}`)]
      : [];
  const references = ["location", "content-location"].flatMap((name) => response?.headers.get(name) ?? []);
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

/** `response` is undefined where the origin gave none, and the write may have happened all the same. */
export function clearsOf(call: Call, write: Write, response: Response | undefined): Scope[] {
  const { match, lookalike } = write.site;
  const namespaces = namespacesOf(write, response);
  const scopes = scopesIn("group", response ? invalidatedGroups(response.headers) : [], namespaces);
  // Off the routes RFC 9111 applies, under which an error changes nothing.
  const status = response?.status ?? 0;
  const failed = status >= 400 && (status < 500 || !match);
  if (failed || !write.certain) return scopes;

  if (match) scopes.push(...routeClears(match, namespaces));
  // Who wrote is known only in the terms of the route that matched.
  if (lookalike) scopes.push(...routeClears(lookalike, []));
  const rule = match?.route.namespace;
  for (const url of changedUrls(call, write.site, response)) {
    const reader = call.runtime.sites.of("GET", url, "");
    // The writer's namespaces mean something only where reads of that URL name theirs in the same way.
    const alike =
      JSON.stringify(reader.match?.route.namespace) === JSON.stringify(rule) && !Object(rule).param;
    scopes.push(...scopesIn("resource", resourcesAt(call.runtime.routes, url), alike ? namespaces : []));
  }
  return scopes;
}
