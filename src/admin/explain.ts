// What the cache would do with a request, and why. It only reads, and never tells a body or a credential.
import * as v from "valibot";
import { ageSeconds, canAnswer, secondsLeft } from "../cache/deliver.ts";
import { MemoryEntry } from "../cache/entry/memory-entry.ts";
import { ANY_NAMED, type Scope, scopesOf } from "../cache/key/scopes.ts";
import { slotOf, suits } from "../cache/lookup/slot.ts";
import { tokenValidity, type Validity, validity } from "../cache/purge/stamps.ts";
import type { CacheRequest } from "../cache/request.ts";
import { parseFields, table, text } from "../config/fields.ts";
import type { Route } from "../config/routes.ts";
import type { Policy } from "../http/freshness.ts";
import { Problem } from "../http/problem.ts";
import { usability } from "../http/reuse.ts";
import { parseReference } from "../http/url.ts";
import { confirmedCallerOf } from "../proxy/identity/caller.ts";
import { planRead } from "../proxy/plan.ts";
import type { RequestContext } from "../proxy/runtime.ts";
import { decode } from "../store/format.ts";
import { runOne } from "../store/store.ts";
import { ownRequest } from "./signed.ts";

/** Where a route looks for its credential. A `claim` is in a bearer JWT. */
export type Expected = { cookie: string } | { header: string } | { claim: string };

/** The answer of `POST /_cache/explain`. */
export interface Explanation {
  url: string;
  /** The matched pattern. */
  route: string | null;
  audience: Policy["audience"];
  namespace: string | null;
  /** Left out if the route takes no credential, or has verified it. Only the origin can judge a cookie or a header. */
  expects?: Expected;
  groups: string[];
  /** `stale`: served at once while a refresh runs. `bypass`: the cache is not consulted. */
  would: "hit" | "stale" | "miss" | "bypass";
  reason: string;
  entry: {
    status: number;
    ageSeconds: number;
    /** Negative once expired. */
    ttlSeconds: number;
    sizeBytes: number;
    freshness: "fresh" | "stale" | "soft-purged" | "purged";
    /** The stamps that no longer match: each was purged, evicted or has expired. */
    changedStamps: { stamp: string; state: Exclude<Validity, "current"> }[];
  } | null;
}

class BadRequest extends Problem {
  constructor(detail: string) {
    super(400, detail);
  }
}

const schema = table({ url: text, headers: v.optional(v.record(v.string(), v.string()), {}) });

function describe(scope: Scope): string {
  const [kind, name, namespace] = scope as readonly string[];
  const what = [kind === "resource" ? "url" : kind, name].filter(Boolean).join(" ");
  if (namespace === undefined) return what;
  return namespace === ANY_NAMED
    ? `${what} in any origin-named namespace`
    : `${what} in namespace ${namespace}`;
}

function expectedBy(route: Route | undefined, identified: boolean): Expected | undefined {
  const rule = route?.namespace;
  if (typeof rule !== "object") return undefined;
  if ("claim" in rule) return identified ? undefined : { claim: rule.claim };
  return "header" in rule ? { header: rule.header } : { cookie: rule.cookie };
}

async function inspect(read: CacheRequest): Promise<Partial<Explanation>> {
  const { store, keys, purger, settings } = read.engine;
  const primary = settings.consistency === "strict";
  const recordAt = async (id: string) => {
    const [value] = await runOne(store, { op: "mget", keys: [keys.entry(id)], primary });
    return value ? decode(value)?.record : undefined;
  };
  const first = await recordAt(read.id);
  const { id, unlisted, ...selection } = slotOf(read, first?.kind === "guide" ? first : undefined);
  const entry = id === read.id ? first : await recordAt(id);
  const now = Date.now();
  if (entry?.kind !== "entry" || !suits(entry, read, selection, now)) {
    if (unlisted) return { reason: "Other variants are stored, but none for these headers." };
    return entry?.kind === "entry" ? { reason: "An entry is stored, but not for this request." } : {};
  }

  const tokens = await runOne(store, { op: "mget", keys: entry.stamps.map(([key]) => key), primary });
  const values = new Map(entry.stamps.map(([key], index) => [key, tokens[index] ?? null]));
  const names = new Map(scopesOf(read.purgedBy, entry).map((scope) => [keys.stamp(scope), describe(scope)]));
  const changedStamps = entry.stamps.flatMap(([key, token]) => {
    const state = purger.uncleared.has(key) ? "purged" : tokenValidity(token, values.get(key));
    return state === "current" ? [] : [{ stamp: names.get(key) ?? key, state }];
  });
  const state = validity(entry, values, purger.uncleared);
  const use = usability(entry.terms, read.directives, now);
  const timely = now < entry.terms.staleAt ? "fresh" : "stale";
  const freshness = ({ purged: "purged", soft: "soft-purged", current: timely } as const)[state];
  const answers = !read.policy.etagOnly || canAnswer(read, new MemoryEntry(entry, undefined), now);
  const usable = answers && state !== "purged" && (use === "fresh" || use === "stale-while-revalidate");
  const changed = changedStamps.map(({ stamp }) => stamp).join(", ");
  const catches = [
    use === "refused" && ", but not enough for this request's Cache-Control",
    !answers && ", and has no body, so it can only answer a matching condition",
  ];
  return {
    namespace: entry.namespace ?? read.purgedBy.namespaces[0] ?? null,
    groups: entry.groups,
    would: usable ? (state === "current" && use === "fresh" ? "hit" : "stale") : "miss",
    reason: `The entry is ${freshness}${changed ? `: ${changed}` : catches.find(Boolean) || ""}.`,
    entry: {
      status: entry.status,
      ageSeconds: ageSeconds(entry, now),
      ttlSeconds: secondsLeft(entry, now),
      sizeBytes: entry.size,
      freshness,
      changedStamps,
    },
  };
}

function pretendRequest(context: RequestContext, payload: unknown): Request {
  const { url: given, headers } = parseFields(schema, payload, "explain", BadRequest);
  const url = parseReference(given, new URL(context.request.url).origin);
  if (!url) throw new BadRequest('explain.url: expected a path that starts with "/", or an http(s) URL');
  if (!`${url.pathname}/`.startsWith(`${context.mount}/`)) url.pathname = context.mount + url.pathname;
  try {
    return new Request(url.origin + url.pathname + url.search, { headers });
  } catch {
    throw new BadRequest("explain.headers: expected valid header names and values");
  }
}

export async function explain(context: RequestContext): Promise<Response> {
  const { runtime, mount } = context;
  const request = pretendRequest(context, (await ownRequest(context)).payload);
  const routed = runtime.urls.of("GET", new URL(request.url), mount);
  const { who } = await confirmedCallerOf({ ...context, request }, routed);
  const plan = planRead({ ...context, request }, { kind: "read", routed }, { who });
  const switchedOff = (routed.match?.route.bypass && "route") || (runtime.settings.audit.shadow && "shadow");
  const bypass = routed.reserved ? "reserved" : switchedOff || plan.bypass;
  const expects = expectedBy(routed.match?.route, typeof who === "object");
  const explanation: Explanation = {
    url: request.url,
    route: routed.match?.route.path ?? null,
    audience: routed.policy.audience,
    namespace: plan.request.purgedBy.namespaces[0] ?? null,
    ...(expects && { expects }),
    groups: routed.groups,
    would: bypass ? "bypass" : "miss",
    reason: bypass ? `The cache is bypassed: ${bypass}.` : "No entry is stored.",
    entry: null,
    ...(bypass ? {} : await inspect(plan.request)),
  };
  return Response.json(explanation, { headers: { "cache-control": "no-store" } });
}
