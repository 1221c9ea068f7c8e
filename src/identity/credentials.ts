import type { Routes } from "../config/routes.ts";
import { cookieValues, dashed } from "../http/fields.ts";
import type { Exposure } from "../http/terms.ts";

/**
 * What a request carries of the credentials that any route names. The origin may act on one on every path, and
 * not only on that route's. Signed cookies keep their proof in a second one, `<name>.sig`.
 */
export function credentialsIn(headers: Headers, { credentials }: Routes): string[][] {
  const names = credentials.headers.map(dashed);
  const found: string[][] =
    names.length > 0 ? [...headers].filter(([name]) => names.includes(dashed(name))) : [];
  for (const name of credentials.cookies.flatMap((cookie) => [cookie, `${cookie}.sig`])) {
    for (const value of cookieValues(headers.get("cookie"), name)) found.push(["cookie", name, value]);
  }
  return found;
}

export function exposureOf(headers: Headers, routes: Routes): Exposure {
  if (headers.has("authorization") || credentialsIn(headers, routes).length > 0) return "credential";
  return headers.has("cookie") ? "cookie" : "none";
}
