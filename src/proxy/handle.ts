// The way of a proxied request: route, identity, then a read, a write or a plain pass.
import { entryId } from "../cache/address.ts";
import { audit } from "../cache/audit.ts";
import { pass } from "../cache/deliver.ts";
import { type Read, SourceError } from "../cache/read.ts";
import { passPrecondition, serve } from "../cache/serve.ts";
import { shadow } from "../cache/shadow.ts";
import { type Answer, withDetail } from "../http/cache-status.ts";
import { isSafe } from "../http/methods.ts";
import { problem } from "../http/problem.ts";
import { identify } from "../identity/identity.ts";
import { digest } from "../util/bytes.ts";
import { andThen, type Eventual, orElse } from "../util/eventual.ts";
import { originFailure } from "./failure.ts";
import { forward, passOn, wantsWebSocket } from "./forward.ts";
import { labelOf, planRead, type Query } from "./plan.ts";
import { readQuery } from "./query.ts";
import type { Call } from "./runtime.ts";
import type { Site } from "./site.ts";
import { write } from "./write.ts";

export function handle(call: Call): Eventual<Response> {
  const { request, runtime, mount } = call;
  const { method, url } = request;
  const startedAt = Date.now();
  const isRead = method === "GET" || method === "HEAD";
  const site = isRead ? runtime.sites.ofRead(url, mount) : runtime.sites.of(method, new URL(url), mount);
  if (site.reserved) return problem(404, "There is no such route under /_cache/.");

  const answered = orElse(
    () => (isRead ? read(call, site) : other(call, site)),
    (error) => {
      if (!(error instanceof SourceError)) throw error;
      return originFailure(call, error, { outcome: "pass", fwd: isRead ? "miss" : "method" });
    },
  );
  return andThen(answered, (given) => {
    const { response, report } =
      isRead && hasBody(request.headers) ? withDetail(given, "body-dropped") : given;
    const ms = Date.now() - startedAt;
    if (runtime.settings.serverTiming) {
      response.headers.append(
        "server-timing",
        `edgestash;desc="${report.outcome} ${report.source}";dur=${ms}`,
      );
    }
    runtime.engine.signals.request(labelOf(method, site), response.status, report, ms);
    return response;
  });
}

async function untouched(call: Call, site: Site, fwd: "bypass" | "method", detail?: string): Promise<Answer> {
  return passOn(await forward(call, site), site, { outcome: "pass", fwd, detail });
}

/** A Worker cannot send a GET or a HEAD with a body. */
const hasBody = (headers: Headers) =>
  headers.has("transfer-encoding") || Number(headers.get("content-length")) > 0;

function read(call: Call, site: Site, query?: Query): Eventual<Answer> {
  const { request, runtime, defer } = call;
  const { engine, settings } = runtime;
  if (site.match?.route.bypass) return untouched(call, site, "bypass", "route");
  if (!query && wantsWebSocket(request.headers)) return untouched(call, site, "bypass", "websocket");

  return andThen(
    site.match && identify(site.match, request.headers, runtime.jwt),
    (who): Eventual<Answer> => {
      const plan = planRead(call, site, who, query);
      if (settings.audit.shadow) return inShadow(call, site, plan.read, plan.bypass, query);
      if (plan.bypass === "precondition") return passPrecondition(engine, plan.read);
      if (plan.bypass) return pass(plan.read, "bypass", plan.bypass);
      const served = serve(engine, plan.read);
      if (settings.audit.sample === 0 || Math.random() >= settings.audit.sample) return served;
      return andThen(served, (answer) => {
        if (answer.held) defer(audit(engine, plan.read, answer.held));
        return answer;
      });
    },
  );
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
    forward(call, site, {
      decode: call.request.headers.has("range") ? undefined : true,
      ...(query && { body: query.body }),
    });
  if (bypass) {
    engine.signals.shadow(real.label, "pass");
    return passOn(await send(), site, { outcome: "pass", fwd: "bypass", detail: "shadow" });
  }
  return shadow(engine, {
    ...real,
    id: entryId('"shadow"', digest(real.id)),
    policy: { ...real.policy, etagOnly: true },
    source: { headers: () => real.source.headers(), ask: send, pass: send, relocation: site.relocation },
  });
}
