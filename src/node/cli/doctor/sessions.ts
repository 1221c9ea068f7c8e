// A rolling session stays alive because the origin sets its cookie again on each response. A hit sets none.
import { cookieFamily } from "../../../http/cookies.ts";
import type { Finding } from "./probe.ts";

const RENEW_ELSEWHERE =
  "Have the origin renew the cookie only when it is about to expire, or on a URL that is not cached.";

/** A pair without `=` is a value alone, which must not be printed. */
const namesIn = (pairs: string[]) => pairs.flatMap((pair) => /^([^=;]+)=/.exec(pair)?.[1]?.trim() ?? []);

/**
 * The name of a cookie that the request sent and the response sets again. That includes the route's own credential:
 * a request without it does not get as far as the cache.
 */
export function renewedCookie(sent: Record<string, string>, received: Headers): string | undefined {
  const families = namesIn(new Headers(sent).get("cookie")?.split(";") ?? []).map(cookieFamily);
  return namesIn(received.getSetCookie()).find((name) => families.includes(cookieFamily(name)));
}

export const renewalNotStored = (name: string): Finding => ({
  status: "failed",
  message:
    `This URL is not cacheable: the response renews the cookie "${name}", as a rolling session does. ` +
    "Each such response goes to its client unstored, which keeps the session alive.",
  fix:
    `${RENEW_ELSEWHERE} The responses without it can then be stored. ` +
    "If the cache dropped the cookie, hits would renew nothing, and the session would expire under an active user.",
});

export const renewalDropped = (name: string): Finding => ({
  status: "warning",
  message:
    `A miss, then a hit, but only the miss renews the cookie "${name}". ` +
    "A rolling session can expire under an active user who gets only hits.",
  fix: `${RENEW_ELSEWHERE} Or keep the entry for much less time than the session lasts.`,
});
