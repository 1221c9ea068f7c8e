import { reachesPublic, type Scope } from "../cache/key/scopes.ts";
import type { Route } from "../config/routes.ts";
import { looseUrl } from "../http/url.ts";

/** Any group could touch a route, since the origin may name it. A path can if it agrees with the pattern's start. */
function couldTouch(scope: Scope, route: Route): boolean {
  if (scope[0] !== "resource" && scope[0] !== "prefix") return true;
  const start = looseUrl(route.path.split(/[:*]/, 1)[0] ?? "", "");
  return scope[1].startsWith(start) || (scope[0] === "prefix" && start.startsWith(scope[1]));
}

/** The longest lease under which an entry in one of `scopes` might be served. */
export function longestLease(routes: readonly Route[], scopes: readonly Scope[]): number {
  const open = scopes.filter(reachesPublic);
  const touched = routes.filter((route) => route.lease > 0 && open.some((scope) => couldTouch(scope, route)));
  return Math.max(0, ...touched.map((route) => route.lease));
}
