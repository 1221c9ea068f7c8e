import type { Expected } from "../../admin/explain.ts";
import { type Advice, adviceFor, CHECK_TOKEN, isDueToStatus } from "../../observe/advice.ts";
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
  if (isDueToStatus(detail, status)) {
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
  return notCacheable(adviceFor(detail));
}
