// Groups that the origin names (RFC 9875, and the older Surrogate-Key and Cache-Tag).
import { parseList, Token } from "structured-headers";
import { fieldText, splitList, unquote } from "./fields.ts";

/** A list of strings. Tokens and numbers pass too, as origins often leave the quotes off. */
function structured(value: string | null): string[] | undefined {
  try {
    const written = splitList(value);
    const names = parseList(value ?? "").map(([item], index) => {
      // As written, or a purge of "007" would miss a group that was read as 7.
      if (typeof item === "number") return written[index]?.split(";", 1)[0];
      return typeof item === "string" || item instanceof Token ? String(item) : undefined;
    });
    return names.every((name) => name !== undefined) ? names : undefined;
  } catch {
    return undefined;
  }
}

/** A response's groups. Undefined if `Cache-Groups` is unreadable: a purge could then miss the entry. */
export function responseGroups(headers: Headers): string[] | undefined {
  return structured(headers.get("cache-groups"))?.concat(
    // Repeated lines arrive joined by a comma and a space.
    fieldText(headers, "surrogate-key")?.split(/,?\s+/).filter(Boolean) ?? [],
    splitList(fieldText(headers, "cache-tag")),
  );
}

/** The groups that a write's response invalidates. From a malformed list, whatever looks like a name. */
export function invalidatedGroups(headers: Headers): string[] {
  const value = fieldText(headers, "cache-group-invalidation");
  return structured(value) ?? splitList(value, ", \t").map(unquote);
}
