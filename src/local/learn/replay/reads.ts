// A recorded read under one configuration: its key, what purges it, and whether its answer is stored.

import { type Scope, scopesOf } from "../../../cache/key/scopes.ts";
import type { CacheRequest } from "../../../cache/request.ts";
import { parseDate } from "../../../http/date.ts";
import { fieldText } from "../../../http/fields.ts";
import { assess } from "../../../http/freshness.ts";
import { responseGroups } from "../../../http/groups.ts";
import type { Reason } from "../../../http/reasons.ts";
import { varyNames } from "../../../http/vary.ts";
import type { Caller } from "../../../proxy/identity/caller.ts";
import type { ReadIntent } from "../../../proxy/intent.ts";
import { planRead } from "../../../proxy/plan.ts";
import type { RequestContext } from "../../../proxy/runtime.ts";
import type { Endpoint, Endpoints } from "../endpoints.ts";
import { digestOf } from "../recording/content.ts";
import type { Exchange, RecordedRequest } from "../recording/exchange.ts";
import { headersOf } from "../recording/fields.ts";
import { graphqlQuestions, trpcQuestions } from "./questions.ts";

export interface Question {
  endpoint: Endpoint;
  /** Equal where the same is asked, by whomever. */
  id: string;
  /** Where its answer is among a protocol's results. Undefined: it is the whole body. */
  part?: string;
}

export interface PlannedRead {
  /** A digest of the Worker's id for the entry. */
  id: string;
  /** A digest of all in that id that is not what was asked: the reader, and the keyed headers. */
  audience: string;
  namespaces: readonly string[];
  /** The request headers that the route's `vary` lists. */
  keyedHeaders: readonly string[];
  etagOnly: boolean;
  /** Which bodies are not stored: a protocol's failures, or under `cacheBody` those with `errors`. */
  refuses: "failures" | "errors" | undefined;
  questions: Question[];
}

/** What follows from the head of an answer. */
export interface Storage {
  /** 0 where the head forbids storing, or the answer is never fresh. */
  lifetimeMs: number;
  refusal: Reason | undefined;
  scopes: readonly string[];
  /** Those of its scopes that other users' entries of the same read have too. */
  sharedScopes: readonly string[];
  vary: readonly string[];
}

export const scopeName = (scope: Scope): string => JSON.stringify(scope);

function questionsOf(
  { runtime }: RequestContext,
  { routed, key = "", streamed = false }: ReadIntent,
  request: RecordedRequest,
  endpoints: Endpoints,
): Question[] {
  const route = routed.match?.route;
  const at = (name?: string) => endpoints.of("read", request, route, name);
  const whole = digestOf(routed.resourceId + key);
  if (!route?.protocol) return [{ endpoint: at(), id: whole }];
  const asked =
    route.protocol === "trpc"
      ? trpcQuestions(request, streamed)
      : graphqlQuestions(request, runtime.documents.get);
  if (asked.length > 0)
    return asked.map(({ operation, id, part }) => ({ endpoint: at(operation), id, part }));
  return (routed.operation?.split(",") ?? [undefined]).map((name) => ({ endpoint: at(name), id: whole }));
}

/** The plan, and the Worker's own request, by which an answer is judged. Undefined if the cache is not used. */
export function planOf(
  context: RequestContext,
  intent: ReadIntent,
  caller: Caller,
  recorded: RecordedRequest,
  endpoints: Endpoints,
): { plan: PlannedRead; request: CacheRequest } | undefined {
  const { request, bypass } = planRead(context, intent, caller);
  if (bypass) return undefined;
  const unasked = { ...intent, key: "", routed: { ...intent.routed, resourceId: "" } };
  const id = digestOf(request.id);
  const plan: PlannedRead = {
    id,
    audience: intent.protocol ? digestOf(planRead(context, unasked, caller).request.id) : id,
    namespaces: request.purgedBy.namespaces,
    keyedHeaders: request.policy.vary,
    etagOnly: request.policy.etagOnly,
    refuses: intent.protocol ? "failures" : request.refusalFor && "errors",
    questions: questionsOf(context, intent, recorded, endpoints),
  };
  return { plan, request };
}

export function storageOf(request: CacheRequest, { status, fields, end }: Exchange): Storage {
  const { credentials, renews, policy, purgedBy, hasOrigin, keyedFields } = request;
  const headers = headersOf(fields);
  // The origin's clock, which need not agree with the browser's.
  const now = parseDate(headers.get("date"), end) ?? end;
  const terms = assess({ status, headers, credentials, renews, askedAt: now, answeredAt: now }, policy);
  const groups = responseGroups(headers) ?? [];
  const namespace = (purgedBy.nameable && fieldText(headers, "cache-namespace")) || null;
  return {
    lifetimeMs: typeof terms === "string" ? 0 : Math.max(0, terms.staleAt - now),
    refusal: typeof terms === "string" ? terms : undefined,
    scopes: scopesOf(purgedBy, { groups, namespace }).map(scopeName),
    sharedScopes: scopesOf({ ...purgedBy, namespaces: [] }, { groups, namespace: null }).map(scopeName),
    vary: varyNames(headers, hasOrigin).filter((name) => !keyedFields?.includes(name)),
  };
}

/** Whether the Worker would refuse the answer for its body. One that was not saved is taken to be good. */
export function bodyIsRefused({ body }: Exchange, { refuses }: PlannedRead, maxBytes: number): boolean {
  if (!body) return false;
  if (body.size > maxBytes) return true;
  return refuses === "failures"
    ? Boolean(body.results?.failed)
    : refuses === "errors" && Boolean(body.reportsErrors);
}
