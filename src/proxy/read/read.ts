// A read: from the cache, past it, or in shadow mode.
import type { Served } from "../../cache/deliver.ts";
import { entryId } from "../../cache/key/address.ts";
import type { Answer } from "../../http/cache-status.ts";
import { readerOf } from "../../identity/identify.ts";
import { audienceOf } from "../../identity/identity.ts";
import { audit } from "../../observe/audit.ts";
import { shadow } from "../../observe/shadow.ts";
import { digest } from "../../util/bytes.ts";
import type { ReadIntent } from "../intent.ts";
import { forward, headersToForward, passOn } from "../origin/forward.ts";
import type { Sender } from "../origin/upstream.ts";
import { labelOf } from "../routed-url.ts";
import type { RequestContext } from "../runtime.ts";
import { carryOutPlan, type Plan } from "./plan.ts";
import { planRead } from "./proxy-plan.ts";
import { readInSession } from "./session.ts";

/** `sender` is undefined where the configuration has no `identity`. */
export async function read(context: RequestContext, intent: ReadIntent, sender?: Sender): Promise<Answer> {
  const { settings, signals } = context.runtime;
  if (settings.audit.shadow) return inShadow(context, intent, sender);
  const audience = audienceOf(intent.routed.match);
  const session = audience && sender?.caller.readingSession();
  const [{ request }, served] = await (audience && sender && session
    ? readInSession({ context, intent, sender, session, audience })
    : readAtOnce(context, intent, sender));

  if (served.entry && Math.random() < settings.audit.sample)
    context.defer(audit({ request, label: labelOf(request.method, intent.routed), signals }, served.entry));
  return served;
}

/** For a request that shows by itself who it is from. */
async function readAtOnce(
  context: RequestContext,
  intent: ReadIntent,
  sender?: Sender,
): Promise<[Plan, Served]> {
  const who = await readerOf(
    intent.routed.match,
    context.request.headers,
    context.runtime.jwt,
    sender?.caller,
  );
  const plan = planRead(context, intent, who, sender);
  return [plan, await carryOutPlan(plan)];
}

/** The origin gets the request as the client sent it, and the client gets the origin's response. */
async function inShadow(context: RequestContext, intent: ReadIntent, sender?: Sender): Promise<Answer> {
  const { signals, jwt } = context.runtime;
  const { routed, body } = intent;
  const who = await readerOf(routed.match, context.request.headers, jwt, sender?.caller);
  const { request: real, bypass } = planRead(context, intent, who, sender);
  const label = labelOf(real.method, routed);
  const decode = context.request.headers.has("range") ? undefined : true;
  async function send() {
    const headers = headersToForward(context, routed);
    const response = await forward(context, routed, {
      headers: sender?.caller.withCookies(headers) ?? headers,
      decode,
      ...(body && { body }),
    });
    await sender?.see?.(response);
    return response;
  }
  const request = {
    ...real,
    id: entryId('"shadow"', digest(real.id)),
    policy: { ...real.policy, etagOnly: true },
    upstream: { headers: () => real.upstream.headers(), ask: send, pass: send },
  };
  if (bypass) signals.shadow(label, "pass", { detail: bypass });
  const response = await (bypass ? send() : shadow({ request, label, signals }));
  return passOn(response, routed, { outcome: "pass", fwd: "bypass", detail: "shadow" });
}
