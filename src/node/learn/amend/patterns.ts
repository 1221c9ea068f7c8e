// A pattern for the paths that both a route and a template match.
import { PARAMETER } from "../templates.ts";

/** One whose segments do not line up with a path's. */
const isIrregular = (pattern: string) => /[?{]|\*./.test(pattern.replace(/\{[\w-]+\}/g, ""));

/** A template's parameters, each with a name of its own. */
function named(segments: string[], taken: string[]): string[] {
  const names = [...taken];
  return segments.map((segment) => {
    if (segment !== PARAMETER) return segment;
    let name = PARAMETER;
    for (let n = 2; names.includes(name); n++) name = `${PARAMETER}${n}`;
    names.push(name);
    return name;
  });
}

/** It is `pattern` itself where that cannot be narrowed. `isUsed`: whether the route reads this parameter. */
export function narrowedPattern(
  pattern: string,
  template: string,
  isUsed: (name: string) => boolean,
): string {
  if (isIrregular(pattern)) return pattern;
  const own = (pattern === "*" ? "/*" : pattern).split("/");
  const wanted = template.split("/");
  const fixed = pattern.endsWith("*") ? own.slice(0, -1) : own;
  const start = fixed.map((segment, at) => {
    const word = wanted[at];
    if (!/^:\w+$/.test(segment) || !word || word === PARAMETER) return segment;
    if (!isUsed(segment.slice(1))) return word;
    return /^[\w-]+$/.test(word) ? `${segment}{${word}}` : segment;
  });
  const rest = wanted.slice(fixed.length);
  // As in `/files/a*`, where a parameter would match more than the route does.
  if (/[^/]\*$/.test(pattern) && rest[0] === PARAMETER) return pattern;
  return (
    [
      ...start,
      ...named(
        rest,
        own.map((segment) => segment.replace(/\{.*/, "")),
      ),
    ].join("/") || "/"
  );
}

/** Whether a route for `template` would also take the paths of `other`, as `/users/:id` takes `/users/me`. */
export function swallows(template: string, other: string): boolean {
  const [wide, narrow] = [template.split("/"), other.split("/")];
  return (
    template !== other &&
    wide.length === narrow.length &&
    wide.every((segment, at) => segment === narrow[at] || (segment === PARAMETER && narrow[at] !== ""))
  );
}
