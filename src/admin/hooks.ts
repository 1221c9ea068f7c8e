import { TargetError, TooManyTargets } from "../cache/purge/targets.ts";
import { optionalText } from "../config/bindings.ts";
import type { HookConfig } from "../config/types.ts";
import { mediaType } from "../http/fields.ts";
import { Problem } from "../http/problem.ts";
import { MAX_HOOK_BYTES } from "../limits.ts";
import type { RequestContext } from "../proxy/runtime.ts";
import { globMatcher } from "../util/glob.ts";
import { carryOut, confirmation } from "./purge.ts";
import { SCHEMES, type Signed } from "./schemes.ts";
import { parseJson, readSigned } from "./signed.ts";
import { fillTemplate } from "./templates.ts";

function payloadOf({ headers, body }: Signed): unknown {
  const text = new TextDecoder().decode(body);
  // GitHub's default content type wraps the JSON in a form.
  const wrapped = mediaType(headers) === "application/x-www-form-urlencoded" && text.startsWith("payload=");
  return parseJson(wrapped ? (new URLSearchParams(text).get("payload") ?? "") : text);
}

/** The names by which `events` can match this delivery. */
function eventNames(scheme: HookConfig["scheme"], headers: Headers, payload: unknown): string[] {
  const { type, event, event_type, action } = Object(payload);
  const github = headers.get("x-github-event");
  const names: Partial<Record<typeof scheme, unknown[]>> = {
    github: [github, github && action && `${github}.${action}`],
    shopify: [headers.get("x-shopify-topic") ?? headers.get("shopify-topic")],
  };
  return (names[scheme] ?? [type ?? event_type ?? event]).filter((name) => typeof name === "string");
}

export async function hook(context: RequestContext, name: string): Promise<Response> {
  const { settings } = context.runtime;
  const config = Object.hasOwn(settings.hooks, name) ? settings.hooks[name] : undefined;
  if (!config) throw new Problem(404, "There is no hook of that name.");
  const secrets = optionalText(context.env, config.secret);
  // Not by its name: somebody may have put the secret itself there.
  if (!secrets) throw new Problem(401, `The binding that CACHE.hooks.${name}.secret names is not set.`);

  const signed = await readSigned(context.request, MAX_HOOK_BYTES);
  const delivery = await SCHEMES[config.scheme](signed, secrets, config.secret);
  const readsPayload = config.events || JSON.stringify(Object.values(config.purge)).includes("{");
  const payload = readsPayload ? payloadOf(signed) : undefined;
  const events = eventNames(config.scheme, signed.headers, payload);
  const isPing = config.scheme === "github" && events[0] === "ping";
  if (isPing || (config.events && !events.some(globMatcher(config.events))))
    return confirmation({ ignored: true });

  try {
    const targets = fillTemplate(config.purge, payload);
    if (targets.length === 0) return confirmation({ ignored: true });
    return await carryOut(context, { via: `hook:${name}`, targets, signed, delivery });
  } catch (error) {
    throw error instanceof TargetError && !(error instanceof TooManyTargets)
      ? new Problem(422, error.message)
      : error;
  }
}
