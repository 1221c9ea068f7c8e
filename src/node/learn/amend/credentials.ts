// Which cookies and headers of a recording say who is asking.
import { bareName, parseCookies, parseSetCookie } from "../../../http/cookies.ts";
import { anyOf } from "../../../http/fields.ts";
import { isSafe } from "../../../http/methods.ts";
import { isAboutSessions } from "../endpoints.ts";
import { type Exchange, succeeded } from "../recording/exchange.ts";
import { headersOf } from "../recording/headers.ts";
import { groupBy, remember } from "../remember.ts";

export type Place = { cookie: string } | { header: string };

export interface Credential {
  place: Place;
  /** The requests that had it, and that the origin accepted. */
  exchanges: Exchange[];
}

const CREDENTIAL_HEADER = anyOf(
  "authorization|cf-access-jwt-assertion|(x-)?(api-?key|(api|auth|access|session)-token)",
);
const SESSION_COOKIE = /sess|(^|[._-])sid$|auth|token|jwt/i;
/** `_ga` and its like are analytics, and `_shop_session` is Rails. */
const OTHER_COOKIE =
  /[cx]srf|refresh|callback|state|nonce|pkce|verifier|[._]data$|remember|\.sig$|^(_[a-z](?!.*_session$)|ph_|ajs_|amp_|mp_|intercom)/i;

/** A shorter value is a flag or a setting, such as `is_authenticated=true`, and all users may have the same. */
const MIN_COOKIE_LENGTH = 16;

const baseName = (name: string) => bareName(name).replace(/\.\d+$/, "");

/** The names of a request's cookies that could hold a session. */
function secretCookies(headers: Headers): string[] {
  const long = parseCookies(headers.get("cookie")).filter(([, value]) => value.length >= MIN_COOKIE_LENGTH);
  return [...new Set(long.map(([name]) => baseName(name)))].filter(
    (name) => /^[\w.$~-]{1,80}$/.test(name) && !OTHER_COOKIE.test(name),
  );
}

/** The cookies that a sign-in set for the server alone. */
function setAtSignIn(exchanges: Exchange[]): Set<string> {
  const signIns = exchanges.filter(({ request }) => !isSafe(request.method) && isAboutSessions(request.path));
  const lines = signIns.flatMap(({ fields }) => headersOf(fields).getSetCookie());
  return new Set(
    lines.filter((line) => /;\s*httponly/i.test(line)).map((line) => baseName(parseSetCookie(line)[0])),
  );
}

/** The likeliest first: headers, then cookies that a sign-in set, then the commonest. */
export function credentialsIn(exchanges: Exchange[]): Credential[] {
  const issued = setAtSignIn(exchanges);
  const found = new Map<string, Credential>();
  for (const [fields, same] of groupBy(exchanges.filter(succeeded), ({ request }) => request.fields)) {
    const headers = headersOf(fields);
    const places: Place[] = [
      ...[...headers.keys()].filter((name) => CREDENTIAL_HEADER.test(name)).map((header) => ({ header })),
      ...secretCookies(headers)
        .filter((name) => SESSION_COOKIE.test(name) || issued.has(name))
        .map((cookie) => ({ cookie })),
    ];
    for (const place of places) {
      const { exchanges } = remember(found, JSON.stringify(place), () => ({ place, exchanges: [] }));
      for (const exchange of same) exchanges.push(exchange);
    }
  }
  const rank = ({ place }: Credential) => ("header" in place ? 2 : Number(issued.has(place.cookie)));
  return [...found.values()].sort((a, b) => rank(b) - rank(a) || b.exchanges.length - a.exchanges.length);
}

export const describe = (place: Place): string =>
  "header" in place ? `the header ${place.header}` : `the cookie ${place.cookie}`;

/**
 * Why this credential, which is a guess, may not tell users apart, if there is a reason. All users may send the
 * same header, as an app's API key or a staging site's password, while a cookie says who they are.
 */
export function doubtAbout({ place, exchanges }: Credential, all: Credential[]): string | undefined {
  const rival = all.find((other) => other.place !== place && "cookie" in other.place);
  if (rival) return `${describe(rival.place)} may say who is asking`;
  if ("cookie" in place) return undefined;
  const sent = [...new Set(exchanges.map(({ request }) => request.fields))].map(headersOf);
  const [cookie] = sent.flatMap(secretCookies);
  if (cookie) return `${describe({ cookie })} may say who is asking`;
  const values = new Set(sent.map((headers) => headers.get(place.header)));
  return values.size === 1
    ? `${describe(place)} never differed, and may be the same for all users`
    : undefined;
}
