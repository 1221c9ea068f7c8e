import { percentDecode } from "./url.ts";

export type Cookie = [name: string, value: string];

/** The pairs of a `Cookie` header, in order. Servers differ on which one counts when a name repeats. */
export function parseCookies(header: string | null): Cookie[] {
  return (header ?? "").split(";").flatMap((pair): Cookie[] => {
    const at = pair.indexOf("=");
    return at > 0 ? [[pair.slice(0, at).trim(), pair.slice(at + 1).trim()]] : [];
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
const INFRASTRUCTURE =
  /^(__cf_bm|_cfuvid|__cf(lb|ruid|seq)|AWSALB(TG)?(CORS)?|ARRAffinity(SameSite)?|GCLB|ak_bmsc|bm_s[vz]|(incap_ses|visid_incap|nlbi)_\w+)=/;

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

/** `lines` without those for a cookie that `later` sets or removes, in any chunk. Chunks of two values make none. */
export function notOverruled(lines: readonly string[], later: readonly string[]): string[] {
  const cookieOf = (line: string) => parseSetCookie(line)[0].replace(/\.\d+$/, "");
  const overruled = new Set(later.map(cookieOf));
  return lines.filter((line) => !overruled.has(cookieOf(line)));
}

/** The headers of a client's next request, after it has got these `Set-Cookie` lines. */
export function afterSetCookie(headers: Headers, lines: readonly string[]): Headers {
  if (lines.length === 0) return headers;
  const changes = new Map(lines.map(parseSetCookie));
  const kept = parseCookies(headers.get("cookie")).filter(([name]) => !changes.has(name));
  const pairs = [...kept, ...changes].flatMap(([name, value]) =>
    value === undefined ? [] : `${name}=${value}`,
  );
  const next = new Headers(headers);
  if (pairs.length > 0) next.set("cookie", pairs.join("; "));
  else next.delete("cookie");
  return next;
}
