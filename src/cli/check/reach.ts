// A write clears its groups in the writer's namespace only. An entry with the same group outlives it, if its route
// has no namespace or names its namespaces in another way.
import { placeholdersOf, type RouteSettings } from "../../config/route-schema.ts";
import { fills, takesWrites } from "./roles.ts";
import { meantAlike } from "./templates.ts";

/** Where the name of a route's namespaces comes from. */
interface Naming {
  source: "claim" | "param" | "header" | "cookie";
  name: string;
  /** For a `param`, the path before it. */
  start?: string;
}

function namingOf({ namespace, path }: RouteSettings): Naming | undefined {
  if (typeof namespace !== "object") return undefined;
  // `shared` decides who may read an entry, and leaves the name as it is.
  if ("claim" in namespace) return { source: "claim", name: namespace.claim };
  if (namespace.param) {
    const segments = path.split("/").map((segment) => segment.replace(/^(:[^{?]+).*/, "$1"));
    const start = segments.slice(0, segments.indexOf(`:${namespace.param}`)).join("/");
    return { source: "param", name: namespace.param, start: start.replace(/:[^/]+/g, ":") };
  }
  return "header" in namespace
    ? { source: "header", name: namespace.header }
    : { source: "cookie", name: namespace.cookie };
}

/** `/users/:id` and `/users/:userId/orders` name the same user. */
const agree = (a: Naming, b: Naming) =>
  a.source === b.source && (a.name === b.name || (a.start !== undefined && a.start === b.start));

const describe = ({ source, name }: Naming) => `${source} "${name}"`;

/** Why a clear under `writer` misses an entry under `filler`, if it does. */
function obstacle(writer: Naming, filler: Naming | undefined): string | undefined {
  if (!filler) return "outside any namespace";
  if (agree(writer, filler)) return undefined;
  const sources = [writer.source, filler.source];
  const where = `under ${describe(filler)}`;
  if (!sources.includes("header") && !sources.includes("cookie"))
    return `${where}, which it reaches only where the two values are equal`;
  const odd = sources.includes("param") ? ", and only one names its namespace by param" : "";
  return `${where}${odd}, so it is reached only if the origin sends the same name in Cache-Namespace`;
}

/** Whether `clearsEverywhere` has the group itself, or else a group that every entry of `filler` has. */
const coveredEverywhere = ({ clearsEverywhere }: RouteSettings, group: string, filler: RouteSettings) =>
  clearsEverywhere.some(
    (wide) => wide === group || (placeholdersOf([wide]).length === 0 && filler.groups.includes(wide)),
  );

export function* reachWarnings(routes: RouteSettings[]): Generator<string> {
  for (const [index, route] of routes.entries()) {
    const writer = namingOf(route);
    // Without a namespace, a write clears everywhere.
    if (!writer || !takesWrites(route)) continue;
    const place = `CACHE.routes[${index}].${route.clears ? "clears" : "groups"}`;
    const unlessReadOnly = route.methods ? "" : ', or methods = ["GET"] if the route takes no writes';
    for (const group of new Set(route.clears ?? route.groups)) {
      const missed = new Map<string, string[]>();
      for (const [at, filler] of routes.entries()) {
        const shares = fills(filler) && filler.groups.some((filled) => meantAlike(filled, group));
        const why = shares && !coveredEverywhere(route, group, filler) && obstacle(writer, namingOf(filler));
        if (why) missed.set(why, [...(missed.get(why) ?? []), `routes[${at}] (${filler.path})`]);
      }
      for (const [why, names] of missed) {
        yield `${place}: a write clears "${group}" only in the namespace that its ${describe(writer)} names, but that group is filled by ${names.join(" and ")} ${why}. Use clearsEverywhere${unlessReadOnly}.`;
      }
    }
  }
}
