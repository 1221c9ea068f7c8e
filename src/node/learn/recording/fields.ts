// Headers without what differs in every exchange, so that a long recording has few distinct sets of them.
import { parseDate } from "../../../http/date.ts";
import { anyOf, isFieldName } from "../../../http/fields.ts";
import { isPerExchange } from "../../../http/private-fields.ts";
import { HARMLESS_COOKIE } from "../../../identity/harmless.ts";
import { SECOND } from "../../../util/units.ts";
import type { Fields, Pair } from "./exchange.ts";
import { fieldsOf } from "./headers.ts";

/** `Cache-Control` is here because DevTools adds it while its cache is disabled. */
const REQUEST_NOISE = anyOf(
  "host|connection|keep-alive|te|transfer-encoding|content-length|accept-encoding|priority|referer|sec-fetch-.*",
  "cache-control|pragma|if-none-match|if-modified-since",
  "(.*-)?(request|correlation|trace|span)-?id|trace(parent|state)|b3|x-(b3|datadog)-.*|sentry-trace|baggage|newrelic",
);

const RESPONSE_NOISE =
  /^(date|etag|content-(length|encoding)|server-timing|cache-status|report-to|reporting-endpoints)$/;

/** The Worker leaves it out of every key. A CSRF token stays all the same, as an answer may repeat it. */
const isNoise = (cookie: string) =>
  HARMLESS_COOKIE.test(cookie.replace(/=.*/s, "")) && !/^[^=]*[cx]srf/i.test(cookie);

/** In lower case, without HTTP/2's pseudo-headers. Firefox joins the lines of one name with line breaks. */
export function normalised(pairs: readonly Pair[]): Pair[] {
  const lines: Pair[] = [];
  for (const [name, value] of pairs) {
    if (!isFieldName(name)) continue;
    const lower = name.toLowerCase();
    if (!value.includes("\n")) lines.push([lower, value]);
    else for (const line of value.split("\n")) lines.push([lower, line]);
  }
  return lines;
}

export const valueIn = (pairs: readonly Pair[], wanted: string): string | undefined =>
  pairs.find(([name]) => name === wanted)?.[1];

export function requestFields(pairs: readonly Pair[], body: string | undefined): Fields {
  const kept = pairs.filter(([name]) => name !== "cookie" && !REQUEST_NOISE.test(name));
  // HTTP/2 sends each cookie in a line of its own.
  const cookies = pairs
    .flatMap(([name, value]) => (name === "cookie" ? value.split(/; */) : []))
    .filter((cookie) => !isNoise(cookie));
  if (cookies.length > 0) kept.push(["cookie", cookies.join("; ")]);
  if (body) kept.push(["content-length", String(Buffer.byteLength(body))]);
  return fieldsOf(kept);
}

/** A cookie that had a week to live when it was recorded must not count as removed a month later. */
const onOwnClock = (line: string, now: number) =>
  line.replace(/;\s*expires=([^;]*)/i, (_, date: string) =>
    /;\s*max-age=/i.test(line) ? "" : `; Max-Age=${Date.parse(date) - now < SECOND ? 0 : 1}`,
  );

/** `now`: when the answer came, by the clock of the recording, which need not agree with the origin's. */
export function responseFields(pairs: readonly Pair[], now: number): Fields {
  const skew = now - (parseDate(valueIn(pairs, "date") ?? null, now) ?? now);
  return fieldsOf(
    pairs.flatMap(([name, value]): Pair[] => {
      if (name === "set-cookie") return [[name, onOwnClock(value, now)]];
      const date = name === "expires" || name === "last-modified" ? parseDate(value, now) : undefined;
      if (date !== undefined) return [[name, new Date(date + skew).toUTCString()]];
      return RESPONSE_NOISE.test(name) || isPerExchange(name) ? [] : [[name, value]];
    }),
  );
}
