import { TrieRouter } from "hono/router/trie-router";
import { dashed } from "../http/fields.ts";
import type { Policy } from "../http/freshness.ts";
import { looseSegments, percentDecode, type QueryFilter, routingPath } from "../http/url.ts";
import { globMatcher } from "../util/glob.ts";
import { ConfigError } from "./error.ts";
import type { IdentityRule } from "./identity-schema.ts";
import { PLACEHOLDER, type RouteSettings, usesIdentity } from "./route-schema.ts";

export type Params = Record<string, string | undefined>;

export interface Route extends RouteSettings {
  keepsParameter: QueryFilter | undefined;
  audience: Policy["audience"];
  /** What a `namespace` of `claim`, `header` or `cookie` compiles into. */
  identity: RouteIdentity | undefined;
}

/**
 * A rule of `identity` for one route alone. With a `user` its credential is a JWT. Without one it is opaque, and `param`
 * is the path parameter that names its namespace.
 */
export interface RouteIdentity extends Pick<IdentityRule, "cookie" | "header"> {
  user?: string;
  param?: string | undefined;
}

function compileNamespace(namespace: RouteSettings["namespace"]): Pick<Route, "audience" | "identity"> {
  if (typeof namespace !== "object") return { audience: namespace ?? "shared", identity: undefined };
  if (!("claim" in namespace)) return { audience: "user", identity: namespace };
  const identity = { header: "authorization", user: namespace.claim };
  return { audience: namespace.shared ? "tenant" : "user", identity };
}

export interface Match {
  route: Route;
  params: Params;
}

export function queryFilter(query: RouteSettings["query"]): QueryFilter | undefined {
  if (!query) return undefined;
  const listed = globMatcher(query.only ?? query.ignore ?? []);
  return query.only ? listed : (name) => !listed(name);
}

/** Fills each `{param}`. A group that names an absent optional parameter is left out. */
export function fillGroups(groups: readonly string[], params: Params): string[] {
  return groups.flatMap((group) => {
    let complete = true;
    const filled = group.replace(PLACEHOLDER, (_, name: string) => {
      complete &&= params[name] !== undefined;
      return params[name] ?? "";
    });
    return complete ? [filled] : [];
  });
}

/** The segments that every path of a route starts with. */
export function fixedSegments({ path }: RouteSettings): string[] {
  const segments = path.split("/").filter(Boolean);
  const end = segments.findIndex((segment) => /[:*]/.test(segment));
  return looseSegments(segments.slice(0, end < 0 ? undefined : end).join("/"));
}

/** The configured routes, compiled once. */
export class Routes {
  readonly all: Route[];
  /** Request headers, in lower case, and cookies that a route or `identity` takes as a credential. */
  readonly credentials: { headers: string[]; cookies: string[] } = { headers: [], cookies: [] };
  /** Request headers that a `"user"` or `"tenant"` route varies by. One may choose the tenant, of a write elsewhere too. */
  readonly varied: string[];
  /** The patterns' fixed segments, by their lower case. */
  readonly #spellings = new Map<string, string>();
  readonly #router = new TrieRouter<Route>();

  constructor(routes: readonly RouteSettings[], identity: readonly IdentityRule[] = []) {
    this.all = routes.map((route) => ({
      ...route,
      ...compileNamespace(route.namespace),
      keepsParameter: queryFilter(route.query),
    }));
    for (const { header, cookie, user } of [
      ...identity,
      ...this.all.flatMap((route) => route.identity ?? []),
    ]) {
      if (cookie) this.credentials.cookies.push(cookie);
      // A token's usual header is a credential without being named.
      if (header && !(user && header === "authorization")) this.credentials.headers.push(header);
    }
    this.varied = routes.filter(usesIdentity).flatMap(({ vary = [] }) => vary.map(dashed));
    this.all.forEach((route, index) => {
      try {
        this.#router.add("ALL", route.path, route);
      } catch (cause) {
        throw new ConfigError(`CACHE.routes[${index}].path: expected a Hono pattern, got "${route.path}"`, {
          cause,
        });
      }
      for (const segment of route.path.split("/")) this.#spellings.set(segment.toLowerCase(), segment);
    });
  }

  /** The first route for this method and percent-encoded path. HEAD counts as GET. */
  match(method: string, path: string): Match | undefined {
    const [matches] = this.#router.match("ALL", routingPath(path)) as [[Route, Record<string, string>][]];
    const wanted = method === "HEAD" ? "GET" : method;
    const [route, raw] = matches.find(([{ methods }]) => methods?.includes(wanted) ?? true) ?? [];
    if (!route) return undefined;
    const params: Params = Object.create(null);
    for (const [name, value] of Object.entries(raw ?? {})) params[name] = value && percentDecode(value);
    return { route, params };
  }

  /** A path with single slashes, and with the patterns' fixed segments in the case that they have there. */
  respell(path: string): string {
    const segments = looseSegments(path).map(
      (segment) => this.#spellings.get(segment.toLowerCase()) ?? segment,
    );
    return `/${segments.map(encodeURIComponent).join("/")}`;
  }

  /**
   * The route, ahead of `exact`, that a lenient origin would take this path for. Express, for one, reads `/Orders/`
   * as `/orders`.
   */
  lookalike(method: string, path: string, exact: Match | undefined): Match | undefined {
    if (exact && /.\/$/.test(exact.route.path)) return undefined;
    const plain = this.respell(path);
    const loose = plain === path ? undefined : this.match(method, plain);
    return loose && (!exact || this.all.indexOf(loose.route) < this.all.indexOf(exact.route))
      ? loose
      : undefined;
  }
}
