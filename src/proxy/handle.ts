// The way of a proxied request: route, identity, then a read, a write or a plain pass.
import { entryId } from "../cache/address.ts";
import { audit } from "../cache/audit.ts";
import { pass } from "../cache/deliver.ts";
import { type Read, SourceError } from "../cache/read.ts";
import { serve } from "../cache/serve.ts";
import { shadow } from "../cache/shadow.ts";
import type { Answer } from "../http/cache-status.ts";
import { isSafe } from "../http/methods.ts";
import { problem } from "../http/problem.ts";
import { identify } from "../identity/identity.ts";
import { digest } from "../util/bytes.ts";
import { originFailure } from "./failure.ts";
import { forward, passOn, wantsWebSocket } from "./forward.ts";
import { labelOf, planRead, type Query } from "./plan.ts";
import { readQuery } from "./query.ts";
import type { Call } from "./runtime.ts";
import type { Site } from "./site.ts";
import { write } from "./write.ts";

export async function handle(call: Call): Promise<Response> {
  const { request, runtime, mount } = call;
  const { method, url } = request;
  const startedAt = Date.now();
  const isRead = method === "GET" || method === "HEAD";
  const site = isRead ? runtime.sites.ofRead(url, mount) : runtime.sites.of(method, new URL(url), mount);
  if (site.reserved) return problem(404, "There is no such route under /_cache/.");

  let result: Answer;
  try {
    result = await (isRead ? read(call, site) : other(call, site));
  } catch (error) {
    if (!(error instanceof SourceError)) throw error;
    result = originFailure(runtime, error, { outcome: "pass", fwd: isRead ? "miss" : "method" });
  }
  const { response, report } = result;
  const ms = Date.now() - startedAt;
  if (runtime.settings.serverTiming) {
    response.headers.append("server-timing", `edgestash;desc="${report.outcome} ${report.source}";dur=${ms}`);
  }
  runtime.engine.signals.request(labelOf(method, site), response.status, report, ms);
  return response;
}

async function untouched(call: Call, site: Site, fwd: "bypass" | "method", detail?: string): Promise<Answer> {
  return passOn(await forward(call, site), { outcome: "pass", fwd, detail });
}

async function read(call: Call, site: Site, query?: Query): Promise<Answer> {
  const { request, runtime, defer } = call;
  const { engine, settings } = runtime;
  if (site.match?.route.bypass) return untouched(call, site, "bypass", "route");
  if (!query && wantsWebSocket(request.headers)) return untouched(call, site, "bypass", "websocket");

  const who = site.match && identify(site.match, request.headers, runtime.jwt);
  const plan = planRead(call, site, who instanceof Promise ? await who : who, query);
  if (settings.audit.shadow) return inShadow(call, site, plan.read, plan.bypass, query);
  if (plan.bypass) return pass(plan.read, "bypass", plan.bypass);

  const served = await serve(engine, plan.read);
  if (served.held && Math.random() < settings.audit.sample) defer(audit(engine, plan.read, served.held));
  return served;
}

async function other(call: Call, site: Site): Promise<Answer> {
  const { request } = call;
  if (isSafe(request.method)) return untouched(call, site, "method");
  const route = site.match?.route;
  if (request.method !== "POST" || !route?.cacheBody) return write(call, site);
  const query = await readQuery(request, site);
  if (!("digest" in query)) return write(call, site, query);
  return route.bypass ? write(call, site, { body: query.body, doubt: "route" }) : read(call, site, query);
}

/** The origin gets the request as the client sent it, and the client gets the origin's response. */
async function inShadow(
  call: Call,
  site: Site,
  real: Read,
  bypass: string | undefined,
  query?: Query,
): Promise<Answer> {
  const { engine } = call.runtime;
  const send = () =>
    forward(call, site, { decode: !call.request.headers.has("range"), ...(query && { body: query.body }) });
  if (bypass) {
    engine.signals.shadow(real.label, "pass");
    return passOn(await send(), { outcome: "pass", fwd: "bypass", detail: "shadow" });
  }
  return shadow(engine, {
    ...real,
    id: entryId('"shadow"', digest(real.id)),
    policy: { ...real.policy, etagOnly: true },
    source: { headers: () => real.source.headers(), ask: send, pass: send },
  });
}
