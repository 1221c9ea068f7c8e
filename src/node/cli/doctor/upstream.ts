// The step that looks for a cache between the Worker and the origin, from which a purged entry would come back.
import { send } from "./asking.ts";
import { afterPurge } from "./caching.ts";
import { type Finding, type Probe, passed, warned } from "./probe.ts";

/** Each header by which a cache tells that it has the response, and what it then says. */
const SIGNS = {
  age: /^0*[1-9]/,
  "cf-cache-status": /^(hit|stale|updating|revalidated)$/i,
  "x-cache": /hit|stale/i,
  "cache-status": /(^|,)(?!\s*edgestash;)[^,]*;\s*(hit|stored)\s*(=\?1\s*)?(;|,|$)/,
};

const signsIn = (headers: Headers, names: string[]): string[] =>
  Object.entries(SIGNS)
    .filter(([name, sign]) => names.includes(name) && sign.test(headers.get(name) ?? ""))
    .map(
      ([name]) =>
        `${name}: ${headers
          .get(name)
          ?.replace(/,\s*edgestash;[^,]*$/, "")
          .slice(0, 80)}`,
    );

export async function noCacheUpstream(probe: Probe): Promise<Finding> {
  const fill = await afterPurge(probe);
  if ("message" in fill) return fill;
  // The Age of a fill is the Worker's own. It passes a request with If-Match on, and then shows the one that it got.
  const passedOn = await send(probe, { "if-match": "*" });
  const signs = [
    ...signsIn(fill.headers, ["cf-cache-status", "x-cache", "cache-status"]),
    ...signsIn(passedOn.headers, passedOn.outcome === "not stored" ? ["age"] : []),
  ];
  if (signs.length === 0) return passed("The origin's answer shows no sign of another cache.");
  return warned(
    `The fill came through another cache (${signs.join("; ")}). Its copy outlives a purge, and is then stored again.`,
    "Point ORIGIN_URL past that cache, or turn it off for the Worker's requests.",
  );
}
