// A route is shadowed if earlier ones take every request that it describes. The Worker's own router decides,
// on sample paths that only an equally wide pattern can match.
import type { RouteSettings } from "../../../config/route-schema.ts";
import { Routes } from "../../../config/routes.ts";

/** A segment that no literal equals and hardly a constraint accepts. */
const ANY = "~aZ0_-.!";
const DEEP = Array(12).fill(ANY).join("/");
const SEGMENT = /\/(:[^/{]+\{.*?\}\??(?=\/|$)|[^/]*)/g;

const constraintOf = (segment: string) => /^:[^{]+\{(.*)\}\??$/.exec(segment)?.[1];

function samplesOf(path: string): string[] {
  const segments = [...(path === "*" ? "/*" : path).matchAll(SEGMENT)].map(([, segment = ""]) => segment);
  return segments.reduce(
    (starts, segment, index) => {
      const isLast = index === segments.length - 1;
      const fillings = fillingsOf(segment, isLast).map((filling) => `/${filling}`);
      const mayEnd = (isLast && segment === "*") || /^:.*\?$/.test(segment);
      return [
        ...starts.flatMap((start) => fillings.map((filling) => start + filling)),
        ...(mayEnd ? starts : []),
      ];
    },
    [""],
  );
}

function fillingsOf(segment: string, isLast: boolean): string[] {
  if (segment.endsWith("*") && isLast) return [ANY, DEEP].map((rest) => segment.slice(0, -1) + rest);
  if (segment !== "*" && !segment.startsWith(":")) return [segment];
  return /\.[+*]|(?<!\^)\//.test(constraintOf(segment) ?? "") ? [ANY, DEEP] : [ANY];
}

/** `earlier` without the constraints that `path` has in the same place, which no sample would meet. */
function loosened(earlier: RouteSettings, path: string): RouteSettings {
  const theirs = [...path.matchAll(SEGMENT)].map(([, segment = ""]) => constraintOf(segment));
  let index = 0;
  const loose = earlier.path.replace(SEGMENT, (whole, segment: string) => {
    const shared = theirs[index++];
    if (shared === undefined || shared !== constraintOf(segment)) return whole;
    return whole.replace(/\{.*\}/, fillingsOf(segment, false).length > 1 ? "{.+}" : "");
  });
  return { ...earlier, path: loose };
}

export function* shadowWarnings(routes: RouteSettings[]): Generator<string> {
  for (const [index, { path, methods = ["GET", "ANY-OTHER"] }] of routes.entries()) {
    const earlier = new Routes(routes.slice(0, index).map((route) => loosened(route, path)));
    const takers = methods.flatMap((method) =>
      samplesOf(path).map((sample) => {
        const taker = earlier.match(method, sample || "/")?.route;
        return taker ? earlier.all.indexOf(taker) : -1;
      }),
    );
    if (takers.includes(-1)) continue;
    const names = [...new Set(takers)].map((taker) => `routes[${taker}] (${routes[taker]?.path})`);
    yield `CACHE.routes[${index}] (${path}) is shadowed by ${names.join(" and ")}, and never matches. Put it first.`;
  }
}
