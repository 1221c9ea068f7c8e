import type { Expected, Explanation } from "../../admin/explain/explanation.ts";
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
  nobody: ["the identity lookup knows nobody by this credential", "Sign in again, and send the new one."],
  "identity-unavailable": ["the identity lookup or the key set is down", "`wrangler tail` shows the cause."],
  "no-tenant": [
    "its route is cached for a tenant, and the caller has none or several",
    'Give the route namespace = "user".',
  ],
  "trpc-errors": ["a tRPC procedure failed, and a failure is not stored", "Probe one that succeeds."],
  operation: ["a rule in operations has bypass = true", "Remove bypass if its answers may be cached."],
  subscription: ["the operation is a subscription", "Probe a query."],
  incremental: ["the query uses @defer or @stream", "Ask for the slow part in a query of its own."],
  upload: ["the request uploads a file", "Probe a query."],
  "unknown-document": [
    "the persisted query's document is not known",
    "Have the client register its queries through the Worker, or give the route their manifest.",
  ],
  "unknown-field": ["the query selects a field that the route's schema lacks", "Bring schema up to date."],
  "invalid-document": ["the GraphQL document is not valid", "Correct its syntax."],
  "no-operation": ["the request does not say which operation to run", "Send a query, and its operationName."],
  "ambiguous-request": [
    "the origin could read the request in more than one way",
    "Send one plain JSON request.",
  ],
  "opaque-body": ["the body cannot be told from that of a write", "Send one plain JSON request."],
  "too-complex": ["the document or the batch is too large to read", "Send smaller documents and batches."],
  "mixed-ttl": [
    "some of its operations have a ttl, and others leave their lifetime to the origin",
    "Give the route a ttl, which every operation then inherits.",
  ],
  "mixed-routes": [
    "the procedures of its batch belong to several routes",
    "Use one route for the endpoint, with rules in operations.",
  ],
  "origin-unreachable": ["the origin cannot be reached", CHECK_ORIGIN],
  "origin-timeout": [
    "the origin did not answer in time",
    `${CHECK_ORIGIN} If it is slow, raise originTimeout.`,
  ],
  "redis-unavailable": ["Redis did not answer the read", CHECK_REDIS],
  "redis-refused": ["Redis is full", "Turn on eviction for the database, or give it more room."],
};

const adviceFor = (detail: string): Reason =>
  REASONS[detail] ?? [`Cache-Status says ${detail}`, `Try again without extra headers. ${OTHER_URL}`];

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

/** For a `detail` that the Worker has foretold. */
export function whyNotCached(detail: string, verdict = "This request is not cacheable"): Finding {
  const [why, fix = "Probe another request."] = adviceFor(detail);
  return failed(`${verdict}: ${why}.`, fix);
}

/** Apollo Server, for one, says it of every answer. */
const noStoreReason = (audience: Explanation["audience"]): Reason =>
  audience === "user"
    ? [
        "Cache-Control says no-store",
        "Give its route ignoreNoStore = true and a ttl. Only this user can read the entry, and clients still get no-store.",
      ]
    : [
        "Cache-Control says no-store, which nothing outranks in an entry that users share",
        'Have the origin leave no-store out, or give its route namespace = "user" and ignoreNoStore = true.',
      ];

/** `sent` are the headers of the request. */
export function whyNotStored(
  seen: Visit,
  sent: Record<string, string>,
  { expects, audience }: Explanation,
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
  if (detail === "no-store" && status === 200 && !/no-store/i.test(sent["cache-control"] ?? ""))
    return notCacheable(noStoreReason(audience));
  const renewed = detail === "set-cookie" && renewedCookie(sent, seen.headers);
  if (renewed) return renewalNotStored(renewed);
  return notCacheable(adviceFor(detail));
}
