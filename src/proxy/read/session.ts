// A read of a "user" or "tenant" route by a caller whom a lookup names. The lookup is asked only to let an entry out,
// to store a tenant's entry, or to name a session for the first time.
import type { Served } from "../../cache/deliver.ts";
import { find, serveFound } from "../../cache/serve.ts";
import { amended } from "../../http/cache-status.ts";
import type { Reason } from "../../http/reasons.ts";
import { gateFor } from "../../identity/gate.ts";
import type { Audience, Identity } from "../../identity/identity.ts";
import type { Session } from "../../identity/session.ts";
import type { ReadIntent } from "../intent.ts";
import type { Sender } from "../origin/upstream.ts";
import type { RequestContext } from "../runtime.ts";
import { carryOutPlan, type Plan } from "./plan.ts";
import { planRead } from "./proxy-plan.ts";

/** After a 401 there is no need for a lookup to say so. */
const NOBODYS = { outcome: "pass", fwd: "bypass", stored: false, detail: "nobody" } as const;

export interface SessionRead {
  context: RequestContext;
  intent: ReadIntent;
  sender: Sender;
  session: Session;
  audience: Audience;
}

/** The plan for the caller whom the last answer names, with the gate that checks that after the fetch. */
export function planInSession(
  read: SessionRead,
  who: Identity | Reason = read.session.reader(read.audience),
): Plan {
  const { context, intent, sender, session, audience } = read;
  const plan = planRead(context, intent, who, sender);
  const gate = gateFor(sender.caller, session, audience);
  plan.request.gate = async () => {
    const owner = await gate();
    if (typeof owner === "string") return owner;
    return owner.reader === plan.request.reader
      ? plan.request
      : planRead(context, intent, owner, sender).request;
  };
  return plan;
}

export async function readInSession(read: SessionRead): Promise<[Plan, Served]> {
  const { context, intent, session, audience } = read;
  const carryOut = async (plan: Plan): Promise<[Plan, Served]> => [plan, await carryOutPlan(plan)];
  const refuse = (reason: Reason) => carryOut(planInSession(read, reason));
  if (!(await session.load())) return refuse("redis-unavailable");
  const route = intent.routed.match?.route.path ?? "";
  if (context.runtime.identity.changing.note(session.name, session.key.others, route) && !session.answer)
    return refuse("changing-key");

  const last = session.reader(audience);
  const plan = planInSession(read, typeof last === "object" ? last : session.standIn());
  if (plan.bypass) return carryOut(plan);
  plan.request.alsoRead = session.stampKeys;
  const found = await find(plan.request);
  if (typeof found === "string") return [plan, await serveFound(plan.request, found)];

  const standing = session.judge(found.snapshot);
  if (standing === "trusted")
    return typeof last === "string" ? refuse(last) : [plan, await serveFound(plan.request, found)];
  // The origin's own answer is right whoever the caller is, so the fetch comes first.
  if (audience === "user" && !found.entry) {
    // If the gate names somebody new, their stamps are taken late, which needs the guard.
    if (standing === "unknown") plan.request.pattern = undefined;
    const served = await serveFound(plan.request, found, true);
    return [plan, served.response.status === 401 ? amended(served, NOBODYS) : served];
  }

  if (!(await session.confirm())) return refuse("identity-unavailable");
  return carryOut(planInSession(read));
}
