// Whether a fetched response may be stored, and for whom, where a lookup names the caller.
import type { Reason } from "../http/reasons.ts";
import type { Caller } from "./caller.ts";
import type { Audience, Identity } from "./identity.ts";
import type { Session } from "./session.ts";

/** Make it before the fetch, and call it afterwards with the tokens of the entry's stamps from before the fetch. */
export function gateFor(caller: Caller, session: Session, audience: Audience) {
  const [expected, stampsBefore] = [session.reader(audience), session.answer?.stamps ?? []];

  /** The key covers all that the origin was sent, so the names only say whose writes will clear the entry. */
  async function ofUser(): Promise<Identity | Reason> {
    const known = () => session.standing !== "unknown" && Boolean(session.answer?.names);
    return known() || (await session.confirm(known)) ? session.reader("user") : "identity-unavailable";
  }

  /** Others will read this entry, so the caller must have been in the tenant both before the fetch and after it. */
  async function ofTenant(tokens: ReadonlyMap<string, string>): Promise<Identity | Reason> {
    // A write came between the first lookup and the fetch. It may have moved the caller out, and another back in.
    if (stampsBefore.some(([key, token]) => tokens.has(key) && tokens.get(key) !== token))
      return "caller-changed";
    if (!(await session.ask())) return "identity-unavailable";
    const found = session.reader("tenant");
    if (typeof found === "string") return found;
    return typeof expected === "object" && found.reader === expected.reader ? found : "caller-changed";
  }

  return async (tokens: ReadonlyMap<string, string>): Promise<Identity | Reason> => {
    if (caller.changes.get(session.rule) === "replaced") return "set-cookie";
    return audience === "user" ? ofUser() : ofTenant(tokens);
  };
}
