// A scope is anything that can be purged. Each has one stamp in Redis.
import { MAX_LISTED_GROUPS, PREFIX_DEPTH } from "../../limits.ts";
import type { OriginNames } from "../../store/records.ts";

export type Scope =
  | readonly ["all"]
  /** Deleted by every purge. It tells a fill whether any purge ran while it did not yet know its stamps. */
  | readonly ["guard"]
  | readonly ["namespace", namespace: string]
  | readonly ["group", group: string]
  | readonly ["group", group: string, namespace: string]
  | readonly ["resource", resource: string]
  | readonly ["resource", resource: string, namespace: string]
  | readonly ["prefix", path: string]
  /** Stands for every URL of the `"user"` and `"tenant"` routes whose patterns start with this path. */
  | readonly ["route", path: string];

/** What a stamp's key is made from: a scope, or a name that a layer above has for a stamp of its own. */
export type StampName = readonly [kind: string, ...names: string[]];

/** Whether a stamp can be that of an entry in no namespace, as all leased ones are. */
export const reachesPublic = (name: StampName): boolean =>
  ["all", "group", "resource", "prefix"].includes(name[0]) && name.length < 3;

export const ALL: Scope = ["all"];
export const GUARD: Scope = ["guard"];

/**
 * The namespace of every entry whose namespace the origin named. A write that gets no `Cache-Namespace`, as
 * after a timeout, could belong to any of them, and clears in this one. No real namespace is empty.
 */
export const ANY_NAMED = "";

/** What an entry is purged by, as far as is known before the origin answers. */
export interface PurgedBy {
  /** A URL in its loose spelling, or a key of `remember`. */
  resource: string;
  segments: readonly string[];
  groups: readonly string[];
  namespaces: readonly string[];
  /** Whether the origin may name the namespace. */
  nameable: boolean;
  /**
   * The fixed start of its route, if the entry is to have no stamps of its own URL. Those that it has are then
   * shared and long-lived, so a miss seldom has one to create.
   */
  route?: readonly string[] | undefined;
  /** Further stamps, whose deletion voids it too. */
  also?: readonly StampName[] | undefined;
}

/** A prefix below the depth that has stamps falls back to its ancestor, which clears more and never less. */
export const prefixScope = (segments: readonly string[]): Scope =>
  segments.length > 0 ? ["prefix", `/${segments.slice(0, PREFIX_DEPTH).join("/")}`] : ALL;

/** The scopes of `names` within each of `namespaces`, or everywhere if there are none. */
export function scopesIn(
  kind: "group" | "resource",
  names: readonly string[],
  namespaces: readonly string[] = [],
): Scope[] {
  if (namespaces.length === 0) return names.map((name) => [kind, name] as Scope);
  return namespaces.flatMap((namespace) => names.map((name) => [kind, name, namespace] as Scope));
}

/** Every scope whose purge must remove an entry, given the names that the origin added. */
export function scopesOf(purgedBy: PurgedBy, names?: OriginNames): StampName[] {
  const groups = [...new Set([...purgedBy.groups, ...(names?.groups ?? [])])];
  const { route } = purgedBy;
  const namespaces = [...purgedBy.namespaces];
  if (names?.namespace) namespaces.push(names.namespace, ANY_NAMED);
  const resources = route ? [] : [purgedBy.resource];
  const scopes = [ALL, ...scopesIn("group", groups), ...scopesIn("resource", resources)];
  for (const namespace of new Set(namespaces)) {
    if (namespace !== ANY_NAMED) scopes.push(["namespace", namespace]);
    scopes.push(...scopesIn("group", groups, [namespace]), ...scopesIn("resource", resources, [namespace]));
  }
  for (const start of startsOf(route ?? purgedBy.segments).slice(1)) scopes.push(prefixScope(start));
  return [...scopes, ...(route ? [routeScope(route)] : []), ...(purgedBy.also ?? [])];
}

/** The root, and each longer start of a path down to the depth that has stamps. */
const startsOf = (segments: readonly string[]) =>
  Array.from({ length: Math.min(segments.length, PREFIX_DEPTH) + 1 }, (_, length) =>
    segments.slice(0, length),
  );

export const routeScope = (start: readonly string[]): Scope => [
  "route",
  `/${start.slice(0, PREFIX_DEPTH).join("/")}`,
];

/** The scopes of all routes that could hold this path, for a purge that does not know the routes. */
export const routesAbove = (segments: readonly string[]): Scope[] => startsOf(segments).map(routeScope);

/** The narrowest scope that removes the entry. */
export function ownScope({ resource, namespaces: [namespace], route }: PurgedBy): Scope {
  if (namespace === undefined) return ["resource", resource];
  return route ? ["namespace", namespace] : ["resource", resource, namespace];
}

/**
 * Whether creating a stamp for each of these groups would cost one fill too many commands. Such an entry depends on
 * the guard, and so falls to any purge, until its fills have created them all, a few at a time.
 */
export const hasManyGroups = (names: OriginNames | undefined): boolean =>
  names !== undefined && names.groups.length > MAX_LISTED_GROUPS;
