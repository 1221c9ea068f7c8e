// A read: from the cache, past it, or in shadow mode.
import { entryId } from "../../cache/key/address.ts";
import { pass } from "../../cache/pass.ts";
import { UpstreamError } from "../../cache/request.ts";
import { serve } from "../../cache/serve.ts";
import { type Answer, amended } from "../../http/cache-status.ts";
import { audit } from "../../observe/audit.ts";
import { shadow } from "../../observe/shadow.ts";
import { digest } from "../../util/bytes.ts";
import { discard } from "../../util/collect.ts";
import { type Caller, callerOf, confirmedCallerOf, type SessionCaller } from "../identity/caller.ts";
import type { ReadIntent } from "../intent.ts";
import { originFailure } from "../origin/failure.ts";
import { forward, passOn } from "../origin/forward.ts";
import { labelOf } from "../routed-url.ts";
import type { RequestContext } from "../runtime.ts";
import { type Plan, planRead } from "./plan.ts";

/** An answer, and the cookies that an identity lookup set on the way. */
export type ReadAnswer = Answer & { lookupCookies?: string[] | undefined };

export async function read(context: RequestContext, intent: ReadIntent): Promise<ReadAnswer> {
  const inShadowMode = context.runtime.settings.audit.shadow;
  const caller = await (inShadowMode ? confirmedCallerOf : callerOf)(context, intent.routed);
  const answering = inShadowMode
    ? inShadow(context, intent, planRead(context, intent, caller))
    : readAs(context, intent, caller);
  return await (caller.session ? withLookupCookies(context, caller.session, answering) : answering);
}

/** The client needs the lookup's cookies whatever has become of its read. */
async function withLookupCookies(
  context: RequestContext,
  session: SessionCaller,
  answering: Promise<Answer>,
): Promise<ReadAnswer> {
  const answer = await answering.catch((error) => {
    if (!(error instanceof UpstreamError)) throw error;
    return originFailure(context, error, { outcome: "pass", fwd: "miss" });
  });
  return { ...answer, lookupCookies: await session.cookies(answer.report.outcome !== "hit") };
}

async function readAs(context: RequestContext, intent: ReadIntent, caller: Caller): Promise<Answer> {
  const { settings, signals } = context.runtime;
  const { request, bypass } = planRead(context, intent, caller);
  if (bypass) return pass(request, "bypass", bypass);
  const served = await serve(request);

  const { session } = caller;
  const { outcome, fwd } = served.report;
  if (session && fwd !== "bypass" && !(await session.guessedRight())) {
    const who = await session.confirmed();
    // The origin's own answer to this request is right whoever sent it, and has not been stored.
    if (outcome === "miss" || outcome === "pass")
      return amended(
        served,
        typeof who === "string"
          ? { outcome: "pass", fwd: "bypass", stored: false, detail: who }
          : { stored: false },
      );
    discard(served.response.body);
    return readAs(context, intent, { who, session: session.withoutGuess() });
  }
  if (served.entry && Math.random() < settings.audit.sample)
    context.defer(audit({ request, label: labelOf(request.method, intent.routed), signals }, served.entry));
  return served;
}

/** The origin gets the request as the client sent it, and the client gets the origin's response. */
async function inShadow(
  context: RequestContext,
  { routed, body }: ReadIntent,
  { request: real, bypass }: Plan,
): Promise<Answer> {
  const { signals } = context.runtime;
  const label = labelOf(real.method, routed);
  const decode = context.request.headers.has("range") ? undefined : true;
  const send = () => forward(context, routed, { decode, ...(body && { body }) });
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
