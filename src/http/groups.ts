// Groups that the origin names (RFC 9875, and the older Surrogate-Key and Cache-Tag).
import { parseList, Token } from "structured-headers";
import { splitList, unquote } from "./fields.ts";

/** A list of strings. Tokens and integers pass too, as origins often leave the quotes off. */
function structured(value: string | null): string[] | undefined {
  try {
    const items = parseList(value ?? "").map(([item]) => item);
    const named = items.every(
      (item) => typeof item === "string" || item instanceof Token || Number.isInteger(item),
    );
    return named ? items.map(String) : undefined;
  } catch {
    return undefined;
  }
}

/** A response's groups. Undefined if `Cache-Groups` is unreadable: a purge could then miss the entry. */
export function responseGroups(headers: Headers): string[] | undefined {
  return structured(headers.get("cache-groups"))?.concat(
    // Repeated lines arrive joined by a comma and a space.
    headers.get("surrogate-key")?.split(/,?\s+/).filter(Boolean) ?? [],
    splitList(headers.get("cache-tag")),
  );
}

/** The groups that a write's response invalidates. From a malformed list, whatever looks like a name. */
export function invalidatedGroups(headers: Headers): string[] {
  const value = headers.get("cache-group-invalidation");
  return structured(value) ?? splitList(value, ", \t").map(unquote);
}
