// Fills a hook's purge from a webhook's payload. Whatever is missing or odd is refused, and never widens the purge.
import { parseTarget, type Target, TooManyTargets } from "../cache/purge/targets.ts";
import { PLACEHOLDER } from "../config/route-schema.ts";
import type { Settings } from "../config/schema.ts";
import { Problem } from "../http/problem.ts";
import { hidesDotSegment, looseSegments, parseReference } from "../http/url.ts";
import { MAX_PURGE_TARGETS } from "../limits.ts";
import { asName } from "../util/json.ts";

type Template = Settings["hooks"][string]["purge"];
type Field = "namespace" | "groups" | "urls" | "prefixes";

/** The values at a path. A list on the way is stepped into by an index, or else followed through every item. */
function valuesAt(value: unknown, path: readonly string[]): unknown[] {
  const [step, ...rest] = path;
  if (Array.isArray(value) && !/^\d+$/.test(step ?? "")) return value.flatMap((item) => valuesAt(item, path));
  if (step === undefined) return [value];
  const has = typeof value === "object" && value !== null && Object.hasOwn(value, step);
  return valuesAt(has ? (value as Record<string, unknown>)[step] : undefined, rest);
}

/** Whether a value that starts a URL names the path that it seems to. A URL parser drops blanks and controls. */
function isPlainStart(name: string, field: Field): boolean {
  const url = parseReference(name);
  if (!url || /\p{Cc}|\s$/u.test(name) || hidesDotSegment(looseSegments(name.replace(/[?#].*/s, ""))))
    return false;
  return field === "urls" || (!/[?#]/.test(name) && looseSegments(url.pathname).length > 0);
}

function isPlainPart(name: string, field: Field): boolean {
  const segments = looseSegments(name);
  return !hidesDotSegment(segments) && (field === "urls" || segments.length > 0);
}

/** A value for one place in a template. `leads`: it starts the template, so in a URL it is the URL's start. */
function spell(value: unknown, path: string, field: Field, leads: boolean): string {
  const name = asName(value);
  if (name === undefined) throw new Problem(422, `The payload has no text or whole number at ${path}.`);
  if (field === "namespace" || field === "groups") return name;
  if (!(leads ? isPlainStart : isPlainPart)(name, field)) {
    throw new Problem(422, `The payload's value at ${path} is no path, or would lead to another one.`);
  }
  return leads ? name : encodeURIComponent(name.toWellFormed());
}

function expand(template: string, payload: unknown, field: Field): string[] {
  // Splitting on a pattern with a group leaves text at even places and paths at odd ones.
  return template.split(PLACEHOLDER).reduce(
    (starts, piece, index, pieces) => {
      if (index % 2 === 0) return starts.map((start) => start + piece);
      const leads = index === 1 && pieces[0] === "";
      const names = [
        ...new Set(valuesAt(payload, piece.split(".")).map((value) => spell(value, piece, field, leads))),
      ];
      if (starts.length * names.length > MAX_PURGE_TARGETS) throw new TooManyTargets();
      return starts.flatMap((start) => names.map((name) => start + name));
    },
    [""],
  );
}

/** One target for each namespace. None, if every list that the template reads is empty. */
export function fillTemplate(
  { namespace, groups, urls, prefixes, ...flags }: Template,
  payload: unknown,
): Target[] {
  const lists = Object.entries({ groups, urls, prefixes }).flatMap(([field, templates]) =>
    templates
      ? [[field, templates.flatMap((template) => expand(template, payload, field as Field))] as const]
      : [],
  );
  const count = lists.reduce((sum, [, list]) => sum + list.length, 0);
  if (lists.length > 0 && count === 0 && !flags.all) return [];
  const places = namespace
    ? expand(namespace, payload, "namespace").map((name) => ({ namespace: name }))
    : [{}];
  if (places.length * count > MAX_PURGE_TARGETS) throw new TooManyTargets();
  return places.map((place) => parseTarget({ ...flags, ...place, ...Object.fromEntries(lists) }));
}
