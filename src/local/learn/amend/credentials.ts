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
const OTHER_COOKIE =
  /[cx]srf|refresh|callback|state|nonce|pkce|verifier|[._]data$|remember|\.sig$|^(_[a-z]|ph_|ajs_|amp_|mp_|intercom)/i;

const baseName = (name: string) => bareName(name).replace(/\.\d+$/, "");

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
    const cookies = new Set(parseCookies(headers.get("cookie")).map(([name]) => baseName(name)));
    const places: Place[] = [
      ...[...headers.keys()].filter((name) => CREDENTIAL_HEADER.test(name)).map((header) => ({ header })),
      ...[...cookies]
        .filter((name) => /^[\w.$~-]{1,80}$/.test(name) && !OTHER_COOKIE.test(name))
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
