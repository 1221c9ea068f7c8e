import { percentDecode } from "./url.ts";

export type Cookie = [name: string, value: string];

/**
 * The pairs of a `Cookie` header, in order. Servers differ on which one counts when a name repeats. `nameless`: a value
 * without a name counts too.
 */
export function parseCookies(header: string | null, nameless = false): Cookie[] {
  return (header ?? "").split(";").flatMap((pair): Cookie[] => {
    const at = pair.indexOf("=");
    if (at > 0) return [[pair.slice(0, at).trim(), pair.slice(at + 1).trim()]];
    return nameless && pair.trim() ? [["", pair.trim()]] : [];
  });
}

/** A name without `__Secure-` or `__Host-`, which libraries add on HTTPS, and decoded, as PHP reads it. */
export const bareName = (name: string) => percentDecode(name).replace(/^__(secure|host)-/i, "");

/** What follows `base` in a cookie's name: "" for that cookie itself, and undefined for an unrelated one. */
export function suffixAfter(base: string, name: string): string | undefined {
  const [start, whole] = [bareName(base), bareName(name)];
  return whole.startsWith(start) ? whole.slice(start.length) : undefined;
}

/** Whether `name` holds the cookie `base` or one of its chunks: `base.0`, `base.1`. */
export const holdsCookie = (base: string, name: string): boolean =>
  /^(\.\d+)?$/.test(suffixAfter(base, name) ?? "-");

/** The same, or a companion that a server may read with it: a signature, or a chunk in another library's style. */
export const goesWithCookie = (base: string, name: string): boolean =>
  /^((\.|__?|-|C)\d+)?(\.sig)?$/.test(suffixAfter(base, name) ?? "-");

/** Every value of the cookie `base`: those under that very name, else with a prefix, else its chunks as one. */
export function cookieValues(cookies: readonly Cookie[], base: string): string[] {
  const forms = cookies.filter(([name]) => holdsCookie(base, name));
  const exact = forms.filter(([name]) => name === base);
  const whole = exact.length > 0 ? exact : forms.filter(([name]) => suffixAfter(base, name) === "");
  if (whole.length > 0 || forms.length === 0) return whole.map(([, value]) => value);
  const place = ([name]: Cookie) => Number(name.slice(name.lastIndexOf(".") + 1));
  return [
    forms
      .sort((a, b) => place(a) - place(b))
      .map(([, value]) => value)
      .join(""),
  ];
}

/** All that a server could take the cookie `base` for, where it repeats: each whole form, or its first or last chunks. */
export function possibleValues(cookies: readonly Cookie[], base: string): string[] {
  const chunks = cookies.filter(([name]) => suffixAfter(base, name));
  const wholes = cookies.filter(([name]) => suffixAfter(base, name) === "").map(([, value]) => value);
  const joined = [chunks, chunks.toReversed()].flatMap((list) => cookieValues([...new Map(list)], base));
  return [...new Set([...wholes, ...joined])];
}

/** Cookies of bot filters and load balancers. They say nothing of the response that they ride on. */
export const INFRASTRUCTURE_COOKIES = String.raw`__cf_bm|_cfuvid|__cf(lb|ruid|seq)|AWSALB(TG)?(CORS)?|ARRAffinity(SameSite)?|GCLB|ak_bmsc|bm_s[vz]|(incap_ses|visid_incap|nlbi)_\w+`;

const INFRASTRUCTURE = new RegExp(`^(${INFRASTRUCTURE_COOKIES})=`);

/** The `Set-Cookie` lines that the application itself wrote. */
export const applicationCookies = (headers: Headers): string[] =>
  headers.getSetCookie().filter((line) => !INFRASTRUCTURE.test(line));

/** What a `Set-Cookie` line leaves in a browser: a cookie, or with no value its removal. */
export function parseSetCookie(line: string): [name: string, value: string | undefined] {
  const [[name, value] = ["", ""], ...attributes] = parseCookies(line);
  const attribute = (wanted: string) => attributes.findLast(([one]) => one.toLowerCase() === wanted)?.[1];
  const maxAge = attribute("max-age");
  const expired = maxAge ? Number(maxAge) <= 0 : Date.parse(attribute("expires") ?? "") <= Date.now();
  return [name, expired || value === "" ? undefined : value];
}

/** A cookie's name without a prefix, or the suffix of a chunk or a signature. */
export const cookieFamily = (name: string): string => bareName(name).replace(/\.(\d+|sig)$/, "");

/** `lines` without those for a cookie that `later` sets or removes. */
export function notOverruled(lines: readonly string[], later: readonly string[]): string[] {
  const overruled = new Set(later.map((line) => parseSetCookie(line)[0]));
  return lines.filter((line) => !overruled.has(parseSetCookie(line)[0]));
}

export function replaceSetCookie(headers: Headers, lines: readonly string[]): void {
  headers.delete("set-cookie");
  for (const line of lines) headers.append("set-cookie", line);
}

/**
 * For a response whose request was sent without the client's `cookie` header. An app that sees no cookie starts a new
 * session, which would take the place of the client's own. So it may set only cookies that the client does not have.
 */
export function keepClientsCookies(response: Headers, cookie: string | null): void {
  if (cookie === null || !response.has("set-cookie")) return;
  const held = parseCookies(cookie).map(([name]) => cookieFamily(name));
  const isNew = (line: string) =>
    INFRASTRUCTURE.test(line) || !held.includes(cookieFamily(parseSetCookie(line)[0]));
  replaceSetCookie(response, response.getSetCookie().filter(isNew));
}

/** The headers of a client's next request, after it has got these `Set-Cookie` lines. */
export function afterSetCookie(headers: Headers, lines: readonly string[]): Headers {
  if (lines.length === 0) return headers;
  const changes = new Map(lines.map(parseSetCookie));
  const kept = parseCookies(headers.get("cookie"), true).filter(([name]) => !changes.has(name));
  const pairs = [...kept, ...changes].flatMap(([name, value]) =>
    value === undefined ? [] : `${name}${name && "="}${value}`,
  );
  const next = new Headers(headers);
  if (pairs.length > 0) next.set("cookie", pairs.join("; "));
  else next.delete("cookie");
  return next;
}

/** For sorting. Cookies of one name keep their order, by which an origin chooses among them. */
export const compareNames = ([a]: Cookie, [b]: Cookie): number => (a < b ? -1 : Number(a > b));
