import type { Visit } from "../http.ts";
import { type Finding, failed } from "./probe.ts";

const OTHER_URL = "Probe another URL.";
const ADD_NAMESPACE = 'Give its route a namespace: the credential that identifies the user, or "public".';
const CHECK_ORIGIN = "See that ORIGIN_URL is right, and that Cloudflare can reach it.";
const CHECK_REDIS =
  "See that the database is up and within its quota. If it is far away, raise redisTimeout.";

/** By the `detail` of Cache-Status. */
const REASONS: Record<string, [why: string, fix: string]> = {
  route: ["its route has bypass = true", "Remove bypass, or probe another URL."],
  shadow: [
    "the Worker is in shadow mode, which serves nothing",
    "Remove audit.shadow once you trust its figures.",
  ],
  "no-credential": [
    "its route needs a credential, and none was sent",
    'Send one, as with -H "Authorization: Bearer …".',
  ],
  "bad-credential": [
    "the credential was not accepted",
    "Send an unexpired token with exp and the route's claim, and compare JWT_SECRET and the jwt settings with its issuer.",
  ],
  "no-store": ["Cache-Control says no-store, which nothing outranks", "Have the origin leave no-store out."],
  private: ["the origin says private", "Give its route a ttl and a namespace for each user."],
  "set-cookie": ["the response sets a cookie", 'Give its route setCookie = "strip".'],
  authorization: ["the request has a credential, and no namespace says whose the answer is", ADD_NAMESPACE],
  cookie: ["the request has a cookie, and no namespace says whose the answer is", ADD_NAMESPACE],
  "no-freshness": [
    "neither a ttl nor the origin gives it a lifetime",
    "Add a route with a ttl, or have the origin send max-age.",
  ],
  status: ["its status is never stored", OTHER_URL],
  stream: ["the response is a stream", OTHER_URL],
  "vary-star": ["the origin says Vary: *", "Have the origin name the headers that the response depends on."],
  "too-large": ["the body is over maxBodyBytes", "Raise maxBodyBytes, or probe another URL."],
  "too-slow": ["the body took too long to arrive", OTHER_URL],
  "bad-groups": ["the origin's Cache-Groups header is malformed", 'Have it send quoted names: "a", "b".'],
  "too-many-groups": ["the origin names too many groups", "Have it name fewer, wider groups."],
  "origin-unreachable": ["the origin cannot be reached", CHECK_ORIGIN],
  "origin-timeout": [
    "the origin did not answer in time",
    `${CHECK_ORIGIN} If it is slow, raise originTimeout.`,
  ],
  "redis-unavailable": ["Redis did not answer the read", CHECK_REDIS],
  "redis-refused": ["Redis is full", "Turn on eviction for the database, or give it more room."],
};

export function whyNotStored({ status, outcome, detail = "no reason given" }: Visit): Finding {
  if (outcome === "unmarked") {
    return failed(
      `The answer (status ${status}) did not come through edgestash: it has no Cache-Status.`,
      "See that the Worker's route covers this URL.",
    );
  }
  const [why, fix] =
    status !== 200 && (detail === "no-freshness" || detail === "status")
      ? [
          `the origin answers ${status}, and a ttl keeps only a 200`,
          "Probe a URL that answers 200, with -H if it needs a credential.",
        ]
      : (REASONS[detail] ?? [`Cache-Status says ${detail}`, `Try again without extra headers. ${OTHER_URL}`]);
  return failed(`This URL is not cacheable: ${why}.`, fix);
}
