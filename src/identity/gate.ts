// Whether a fetched response may be stored, and for whom, where a lookup names the caller.
import type { Reason } from "../http/reasons.ts";
import type { Caller } from "./caller.ts";
import type { Audience, Identity } from "./identity.ts";
import type { Session } from "./session.ts";

/** Make it before the fetch, and call it afterwards. */
export function gateFor(caller: Caller, session: Session, audience: Audience) {
  const [expected, before] = [session.reader(audience), session.answer];

  /** The key covers all that the origin was sent, so the names only say whose writes will clear the entry. */
  async function ofUser(): Promise<Identity | Reason> {
    const known = () => session.standing !== "unknown" && Boolean(session.answer?.names);
    return known() || (await session.confirm(known)) ? session.reader("user") : "identity-unavailable";
  }

  /** Others will read this entry, so the caller must have been in the tenant both before the fetch and after it. */
  async function ofTenant(): Promise<Identity | Reason> {
    // Both lookups would miss a move out of the tenant before the fetch, and back after it. The first move's clear shows.
    if (!before || !(await caller.at.runtime.identity.answers.isUntouched(before))) return "caller-changed";
    if (!(await session.ask())) return "identity-unavailable";
    const found = session.reader("tenant");
    if (typeof found === "string") return found;
    return typeof expected === "object" && found.reader === expected.reader ? found : "caller-changed";
  }

  return async (): Promise<Identity | Reason> => {
    if (caller.changes.get(session.rule) === "replaced") return "set-cookie";
    return audience === "user" ? ofUser() : ofTenant();
  };
}
