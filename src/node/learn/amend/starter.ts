// First routes, for a configuration that caches nothing of the recording. Each entry is one user's own.
import type { RouteConfig } from "../../../config/types.ts";
import { parseDirectives } from "../../../http/directives.ts";
import { type Exchange, succeeded } from "../recording/exchange.ts";
import { headersOf } from "../recording/headers.ts";
import { isJson } from "../recording/traffic.ts";
import { groupBy } from "../remember.ts";
import { PARAMETER } from "../templates.ts";
import { counted } from "../words.ts";
import { type Credential, describe, doubtAbout } from "./credentials.ts";
import { type Draft, listOf } from "./draft.ts";
import type { Spoken } from "./protocols.ts";

const TTL = "10m";

/** With more first segments than this, one route takes them all. */
const MAX_PREFIXES = 8;

const isNoStore = ({ fields }: Exchange) =>
  parseDirectives(headersOf(fields).get("cache-control")).has("no-store");

/** Whether any request has a route that could cache it. */
export const hasRoutes = (draft: Draft, exchanges: Exchange[]): boolean =>
  draft.config.routes.length > 0 &&
  exchanges.some(({ request }) => {
    const route = draft.match(request);
    return route && !route.bypass;
  });

export function addStarterRoutes(
  draft: Draft,
  credentials: Credential[],
  spoken: Spoken[],
  templates: Map<string, string>,
): void {
  const [likeliest] = credentials;
  if (!likeliest) return;
  const byIdentity = listOf(draft.config.identity).length > 0;
  // Under `identity` every cookie is in the key anyway.
  const doubt = byIdentity ? undefined : doubtAbout(likeliest, credentials);
  // Without `identity`, a write clears by its route's groups, and so every path needs that route.
  const own: Omit<RouteConfig, "path"> = byIdentity
    ? { namespace: "user", ttl: TTL }
    : { namespace: likeliest.place, groups: ["everything"], ttl: TTL };
  const add = (path: string, reads: Exchange[]) => {
    const why = `${counted(reads.length, "request")} with ${byIdentity ? "a credential" : describe(likeliest.place)} had no route`;
    const route = draft.insert({ path, ...structuredClone(own) }, undefined, `${why}. The ttl is a guess`);
    if (doubt)
      draft.append(
        route,
        "vary",
        "cookie",
        `a precaution: ${doubt}. Remove this if the credential alone names the user`,
      );
    if (!byIdentity)
      draft.append(
        route,
        "clearsEverywhere",
        "everything",
        "without identity, a write cannot find its user's other devices",
      );
    return route;
  };

  for (const { protocol, template, exchanges } of spoken) {
    if (exchanges.some(({ request }) => draft.match(request))) continue;
    const route = add(template, exchanges);
    const answered = exchanges.filter((one) => succeeded(one) && !one.body?.results?.failed);
    if (protocol === "graphql" && answered.length > 0 && answered.every(isNoStore))
      draft.set(
        route,
        "ignoreNoStore",
        true,
        "every answer says no-store, as Apollo Server's do by default. Remove this if yours mean it",
      );
  }
  const reads = [...new Set(credentials.flatMap(({ exchanges }) => exchanges))].filter(
    (one) => one.request.method === "GET" && !one.probe && isJson(one) && !draft.match(one.request),
  );
  if (byIdentity ? reads.length === 0 : draft.match({ method: "POST", path: "/" })) return;
  const prefixes = groupBy(reads, ({ request }) => templates.get(request.path)?.split("/")[1] ?? "");
  if (!byIdentity || prefixes.size > MAX_PREFIXES || prefixes.has(PARAMETER) || prefixes.has(""))
    add("/*", reads);
  else for (const [prefix, below] of prefixes) add(`/${prefix}/*`, below);
}
