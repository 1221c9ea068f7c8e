import { parseDictionary, Token } from "structured-headers";
import { splitList, unquote } from "./fields.ts";

/** Directive names in lower case, each with its argument, or "" if it has none. */
export type Directives = ReadonlyMap<string, string>;

/** Reads `Cache-Control`. Of a repeated directive the first counts (RFC 9111, 4.2.1). */
export function parseDirectives(value: string | null): Directives {
  const directives = new Map<string, string>();
  // A semicolon or a space in place of a comma is a common slip, and must not hide `private`.
  for (const member of splitList(value, ",; \t")) {
    const at = member.indexOf("=");
    const name = (at < 0 ? member : member.slice(0, at)).toLowerCase();
    const argument = at < 0 ? "" : unquote(member.slice(at + 1));
    // The bare form of no-cache forbids more than the form with field names.
    if (!directives.has(name) || (name === "no-cache" && !argument)) directives.set(name, argument);
  }
  return directives;
}

/** Reads `Surrogate-Control`. A directive aimed at a device by name, as in `max-age=60;edge1`, counts only if it forbids. */
export function parseSurrogate(value: string | null): Directives {
  const members = splitList(value).filter(
    (member) => !/;\s*[\w-]+$/.test(member) || /no-|private/i.test(member),
  );
  const directives = new Map(parseDirectives(members.join(",")));
  const maxAge = directives.get("max-age");
  // What follows the plus is a stale window of the surrogate's own choosing.
  if (maxAge !== undefined) directives.set("max-age", maxAge.replace(/\+\d+$/, ""));
  if (directives.has("no-store-remote")) directives.set("no-store", "");
  return directives;
}

const DELTAS = new Set(["max-age", "s-maxage", "stale-while-revalidate", "stale-if-error"]);

/** Reads `CDN-Cache-Control`. An empty or invalid one counts as absent (RFC 9213, 2.1). */
export function parseTargeted(value: string | null): Directives | undefined {
  if (!value) return undefined;
  const directives = new Map<string, string>();
  try {
    for (const [name, [item]] of parseDictionary(value)) {
      if (DELTAS.has(name) && !Number.isInteger(item)) return undefined;
      const hasArgument = typeof item === "string" || typeof item === "number" || item instanceof Token;
      if (item !== false) directives.set(name, hasArgument ? item.toString() : "");
    }
  } catch {
    return undefined;
  }
  return directives.size > 0 ? directives : undefined;
}

/** Delta-seconds as milliseconds, capped at 2^31 seconds (RFC 9111, 1.2.2). Undefined if it is not a number. */
export const deltaMs = (value: string | undefined): number | undefined =>
  value !== undefined && /^\d+$/.test(value) ? Math.min(Number(value), 2 ** 31) * 1000 : undefined;
