// A URL is read in two ways. An entry's key is exact, because the origin may tell two spellings apart.
// A purge's target is loose, because the origin may not.

export type QueryFilter = (name: string) => boolean;

const decoder = new TextDecoder("utf-8", { ignoreBOM: true });

/** Never throws: a stray `%` stays, and bytes that are not UTF-8 become U+FFFD. */
export function percentDecode(text: string): string {
  if (!text.includes("%")) return text;
  return text.replace(/(?:%[0-9a-f]{2})+/gi, (run) =>
    decoder.decode(Uint8Array.from(run.slice(1).split("%"), (hex) => Number.parseInt(hex, 16))),
  );
}

/** The path as patterns see it: decoded, but for what would change its segments or be decoded twice. */
export function routingPath(path: string): string {
  if (!path.includes("%")) return path;
  return path
    .split("/")
    .map((segment) => percentDecode(segment).replaceAll("%", "%25").replaceAll("/", "%2F"))
    .join("/");
}

/** The path's segments as the most lenient origin would read them. */
export const looseSegments = (path: string): string[] => percentDecode(path).split(/[/\\]/).filter(Boolean);

/** Whether an origin that decodes before it resolves would climb out of this path, as with `/a/..%2Fb`. */
export const hidesDotSegment = (segments: string[]): boolean =>
  segments.some((one) => /^\.\.?(;|$)/.test(one));

const formDecode = (text: string) => percentDecode(text.replaceAll("+", " "));

const nameOf = (pair: string) => formDecode(pair.split("=", 1)[0] ?? "");

const pairsOf = (search: string) => (search.length > 1 ? search.slice(1).split("&") : []);

/** `search` without the parameters that `keeps` refuses. The others stay as they were written. */
export function filterQuery(search: string, keeps: QueryFilter | undefined): string {
  if (!keeps) return search;
  const kept = pairsOf(search).filter((pair) => keeps(nameOf(pair)));
  return kept.length > 0 ? `?${kept.join("&")}` : "";
}

const sortedByName = (search: string) =>
  pairsOf(search)
    .map((pair) => ({ pair, name: nameOf(pair) }))
    .sort((a, b) => (a.name < b.name ? -1 : Number(a.name > b.name)));

/** Servers gather `order[year]` and `Order.name` under one name, and keep the order in which they came. */
const familyOf = (name: string) => name.toLowerCase().split(/[[.]/, 1)[0] ?? "";

/** The parameters as written, ordered by name. Those of one family keep their order among themselves. */
export function orderedQuery(search: string): string[] {
  const families = new Map<string, string[]>();
  for (const pair of pairsOf(search).reverse()) {
    const family = familyOf(nameOf(pair));
    const members = families.get(family) ?? [];
    members.push(pair);
    families.set(family, members);
  }
  return sortedByName(search).map(({ name }) => families.get(familyOf(name))?.pop() ?? "");
}

/** One spelling for every way to write this path and query. */
export function looseUrl(path: string, search: string): string {
  const pairs = sortedByName(search)
    .filter(({ pair }) => pair)
    .map(({ pair }) => formDecode(pair).replace(/=$/, ""));
  return `/${looseSegments(path).join("/")}${pairs.length > 0 ? `?${pairs.join("&")}` : ""}`;
}

/** Reads a path with its query, or an absolute http(s) URL. A leading `//` is a path, not a host. */
export function parseReference(text: string, base = "http://localhost"): URL | undefined {
  const absolute = text.startsWith("/") ? base + text : text;
  return /^https?:\/\//i.test(absolute) && URL.canParse(absolute) ? new URL(absolute) : undefined;
}
