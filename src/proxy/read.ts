// A read: from the cache, past it, or in shadow mode.
import { entryId } from "../cache/key/address.ts";
import { pass } from "../cache/pass.ts";
import { serve } from "../cache/serve.ts";
import type { Answer } from "../http/cache-status.ts";
import { identify } from "../identity/identify.ts";
import { audit } from "../observe/audit.ts";
import { shadow } from "../observe/shadow.ts";
import { digest } from "../util/bytes.ts";
import { forward, passOn, untouched, wantsWebSocket } from "./forward.ts";
import { type Plan, planRead, type Query } from "./plan.ts";
import { labelOf, type RoutedUrl } from "./routed-url.ts";
import type { RequestContext } from "./runtime.ts";

export async function read(context: RequestContext, routed: RoutedUrl, query?: Query): Promise<Answer> {
  const { settings, signals, jwt } = context.runtime;
  const { headers, method } = context.request;
  if (routed.match?.route.bypass) return untouched(context, routed, "bypass", "route");
  if (!query && wantsWebSocket(headers)) return untouched(context, routed, "bypass", "websocket");

  const who = routed.match && (await identify(routed.match, headers, jwt));
  const plan = planRead(context, routed, who, query);
  if (settings.audit.shadow) return inShadow(context, routed, plan, query);
  const { request, bypass } = plan;
  if (bypass) return pass(request, "bypass", bypass);

  const served = await serve(request);
  if (served.entry && Math.random() < settings.audit.sample)
    context.defer(audit({ request, label: labelOf(method, routed), signals }, served.entry));
  return served;
}

/** The origin gets the request as the client sent it, and the client gets the origin's response. */
async function inShadow(
  context: RequestContext,
  routed: RoutedUrl,
  { request: real, bypass }: Plan,
  query?: Query,
): Promise<Answer> {
  const { signals } = context.runtime;
  const label = labelOf(real.method, routed);
  const decode = context.request.headers.has("range") ? undefined : true;
  const send = () => forward(context, routed, { decode, ...(query && { body: query.body }) });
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
