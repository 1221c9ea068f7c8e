// Clears that find nothing to clear.
import { PLACEHOLDER, type RouteSettings } from "../../config/route-schema.ts";
import type { Settings } from "../../config/schema.ts";
import { isSafe } from "../../http/methods.ts";

/** Whether two templates can give the same name, judged by their text before the first and after the last `{…}`. */
function canAgree(a: string, b: string): boolean {
  const [left, right] = [a.split(PLACEHOLDER), b.split(PLACEHOLDER)];
  if (left.length === 1 && right.length > 1) return canAgree(b, a);
  if (left.length === 1) return a === b;
  const [start = "", end = "", otherStart = "", otherEnd = ""] = [
    left[0],
    left.at(-1),
    right[0],
    right.at(-1),
  ];
  if (right.length === 1)
    return b.startsWith(start) && b.endsWith(end) && b.length > start.length + end.length;
  return (
    (start.startsWith(otherStart) || otherStart.startsWith(start)) &&
    (end.endsWith(otherEnd) || otherEnd.endsWith(end))
  );
}

const fills = ({ bypass, methods, cacheBody }: RouteSettings) =>
  !bypass && (cacheBody || (methods?.includes("GET") ?? true));

const isPersonal = ({ namespace }: RouteSettings) => typeof namespace === "object";

const isOpaque = (route: RouteSettings) => isPersonal(route) && !Object(route.namespace).claim;
const byPath = ({ namespace }: RouteSettings) => Boolean(Object(namespace).param);
const takesWrites = ({ methods }: RouteSettings) => methods?.some((method) => !isSafe(method)) ?? true;

export function* groupWarnings({ routes, hooks }: Settings): Generator<string> {
  const fillersOf = (group: string) =>
    routes.filter((route) => fills(route) && route.groups.some((filled) => canAgree(filled, group)));
  function* unfilled(place: string, groups: string[] = []) {
    for (const group of groups.filter((one) => fillersOf(one).length === 0)) {
      yield `${place}: no route fills "${group}". Unless the origin names that group, this clears nothing.`;
    }
  }

  for (const [index, route] of routes.entries()) {
    const place = `CACHE.routes[${index}]`;
    // A route that only takes writes has groups for no other purpose than to clear them.
    const clearsByGroups = !route.clears && route.methods && takesWrites(route);
    yield* clearsByGroups
      ? unfilled(`${place}.groups`, route.groups)
      : unfilled(`${place}.clears`, route.clears);
    yield* unfilled(`${place}.clearsEverywhere`, route.clearsEverywhere);
    for (const group of route.clears ?? route.groups) {
      const other = fillersOf(group).find((filler) => byPath(filler) !== byPath(route) && isOpaque(filler));
      if (other && isOpaque(route) && takesWrites(route)) {
        yield `${place} and routes[${routes.indexOf(other)}] share "${group}", but only one names its namespace by param. A write on one clears the other only if the origin sends the same name in Cache-Namespace.`;
      }
    }
    for (const group of isPersonal(route) ? (route.clears ?? []) : []) {
      const fillers = fillersOf(group);
      if (fillers.length > 0 && !fillers.some(isPersonal)) {
        yield `${place}.clears reaches only the writer's namespace, but "${group}" is filled outside any. Use clearsEverywhere.`;
      }
    }
  }
  for (const [name, { purge }] of Object.entries(hooks))
    yield* unfilled(`CACHE.hooks.${name}.purge.groups`, purge.groups);
}
