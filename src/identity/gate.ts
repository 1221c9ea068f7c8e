// Whether a fetched response may be stored, and for whom, where a lookup names the caller.
import type { Reason } from "../http/reasons.ts";
import type { Caller } from "./caller.ts";
import { type Audience, hasMoved, type Identity } from "./identity.ts";
import type { Session } from "./session.ts";
import type { LookupAnswer } from "./session-format.ts";

/** Call it after the fetch. `before` is the lookup's answer that the fetch began with. */
export async function ownerOfEntry(
  caller: Caller,
  session: Session,
  audience: Audience,
  before: LookupAnswer | undefined,
): Promise<Identity | Reason> {
  if (caller.changes.get(session.rule) === "replaced") return "set-cookie";
  // The key covers all that the origin was sent, so the names only say whose writes will clear a user's entry.
  if (audience === "user") {
    if (!session.sufficesTo("store") && !(await session.confirm("store"))) return "identity-unavailable";
    // The fetch may be from before a removal, whose clear will reach only the old tenant's entries.
    return hasMoved(before?.names, session.answer?.names) ? "caller-changed" : session.reader("user");
  }

  // Others will read a tenant's entry, so the caller must have been in that tenant both before the fetch and after it.
  // The two lookups would miss a move out and back in between, but the first move's clear shows.
  if (!before?.names || !(await caller.at.runtime.identity.answers.isUntouched(before)))
    return "caller-changed";
  // At the end of a stream or a background refresh, the lookup would spend a cookie that the client still holds.
  if (caller.answered && before.renews === "new") return "set-cookie";
  if (!(await session.askOrigin())) return "identity-unavailable";
  const found = session.reader("tenant");
  return typeof found === "object" && hasMoved(before.names, session.answer?.names)
    ? "caller-changed"
    : found;
}
