import type { Expected } from "../../admin/explain/explanation.ts";
import { credentialOption, describeCredential } from "../credential.ts";
import type { Visit } from "../http.ts";
import { type Finding, failed } from "./probe.ts";
import { renewalNotStored, renewedCookie } from "./sessions.ts";

const OTHER_URL = "Probe another URL.";
const ADD_NAMESPACE = 'Give its route a namespace: the credential that identifies the user, or "public".';
const CHECK_TOKEN =
  "Send an unexpired token with exp and that claim, and compare JWT_SECRET and the jwt settings with its issuer.";
const CHECK_ORIGIN = "See that ORIGIN_URL is right, and that Cloudflare can reach it.";
const CHECK_REDIS =
  "See that the database is up and within its quota. If it is far away, raise redisTimeout.";

type Reason = [why: string, fix: string];

/** By the `detail` of Cache-Status. */
const REASONS: Record<string, Reason> = {
  route: ["its route has bypass = true", "Remove bypass, or probe another URL."],
  shadow: [
    "the Worker is in shadow mode, which serves nothing",
    "Remove audit.shadow once you trust its figures.",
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
  "graphql-errors": [
    "the GraphQL result has errors, and a failure is not stored",
    "Probe a query that succeeds, with -H if it needs a credential.",
  ],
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

const notCacheable = ([why, fix]: Reason) => failed(`This URL is not cacheable: ${why}.`, fix);

/** The reason, if it is that the route's credential is missing or bad. */
function credentialReason({ status, detail }: Visit, expects: Expected | undefined): Reason | undefined {
  if (!expects || detail === "route" || detail === "shadow") return undefined;
  const [credential, option] = [describeCredential(expects), credentialOption(expects)];
  if (detail === "no-credential")
    return [`its route needs a credential, ${credential}, and none was sent`, `Send it with ${option}.`];
  if (detail === "bad-credential")
    return [`the credential was not accepted, as its route expects ${credential}`, CHECK_TOKEN];
  if (status !== 401 && status !== 403) return undefined;
  return [`the origin answers ${status} to ${credential}`, `Send one that it accepts, with ${option}.`];
}

/** `sent` are the headers of the request, and `expects` is the credential of its route. */
export function whyNotStored(
  seen: Visit,
  sent: Record<string, string>,
  expects: Expected | undefined,
): Finding {
  const { status, outcome, detail = "no reason given" } = seen;
  if (outcome === "unmarked") {
    return failed(
      `The answer (status ${status}) did not come through edgestash: it has no Cache-Status.`,
      "See that the Worker's route covers this URL.",
    );
  }
  const refused = credentialReason(seen, expects);
  if (refused) return notCacheable(refused);
  // A redirect to a login page often sets a cookie too, and dropping that would mend nothing.
  const byStatus =
    detail === "no-freshness" || detail === "status" || (detail === "set-cookie" && status >= 300);
  if (status !== 200 && byStatus) {
    const needed = expects
      ? `, and send a valid value for ${describeCredential(expects)}`
      : ", with -H if it needs a credential";
    return notCacheable([
      `the origin answers ${status}, and a ttl keeps only a 200`,
      `Probe a URL that answers 200${needed}.`,
    ]);
  }
  const renewed = detail === "set-cookie" && renewedCookie(sent, seen.headers);
  if (renewed) return renewalNotStored(renewed);
  return notCacheable(
    REASONS[detail] ?? [`Cache-Status says ${detail}`, `Try again without extra headers. ${OTHER_URL}`],
  );
}
