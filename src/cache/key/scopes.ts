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
  | readonly ["prefix", path: string];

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
  namespace: string | undefined;
  /** Whether the origin may name the namespace. */
  nameable: boolean;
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
export function scopesOf(purgedBy: PurgedBy, names?: OriginNames): Scope[] {
  const groups = [...new Set([...purgedBy.groups, ...(names?.groups ?? [])])];
  const namespaces = purgedBy.namespace === undefined ? [] : [purgedBy.namespace];
  if (names?.namespace) namespaces.push(names.namespace, ANY_NAMED);
  const scopes = [ALL, ...scopesIn("group", groups), ...scopesIn("resource", [purgedBy.resource])];
  for (const namespace of new Set(namespaces)) {
    if (namespace !== ANY_NAMED) scopes.push(["namespace", namespace]);
    scopes.push(...scopesIn("group", groups, [namespace]), ["resource", purgedBy.resource, namespace]);
  }
  const depth = Math.min(purgedBy.segments.length, PREFIX_DEPTH);
  for (let length = 1; length <= depth; length++)
    scopes.push(prefixScope(purgedBy.segments.slice(0, length)));
  return scopes;
}

/** The narrowest scope that removes the entry. */
export const ownScope = ({ resource, namespace }: PurgedBy): Scope =>
  namespace === undefined ? ["resource", resource] : ["resource", resource, namespace];

/**
 * Whether creating a stamp for each of these groups would cost one fill too many commands. Such an entry depends on
 * the guard, and so falls to any purge, until its fills have created them all, a few at a time.
 */
export const hasManyGroups = (names: OriginNames | undefined): boolean =>
  names !== undefined && names.groups.length > MAX_LISTED_GROUPS;
