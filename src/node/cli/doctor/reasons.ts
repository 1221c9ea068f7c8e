import type { Expected, Explanation } from "../../../admin/explain/explanation.ts";
import { type Advice, adviceFor, CHECK_TOKEN, isDueToStatus } from "../../../observe/advice.ts";
import { credentialOption, describeCredential } from "../credential.ts";
import type { Visit } from "../http.ts";
import { type Finding, failed } from "./probe.ts";
import { renewalNotStored, renewedCookie } from "./sessions.ts";

const notCacheable = ([why, fix = "Probe another URL."]: Advice) =>
  failed(`This URL is not cacheable: ${why}.`, fix);

/** The reason, if it is that the route's credential is missing or bad. */
function credentialReason({ status, detail }: Visit, expects: Expected | undefined): Advice | undefined {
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
const noStoreReason = (audience: Explanation["audience"]): Advice =>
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
  if (isDueToStatus(detail, status)) {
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
