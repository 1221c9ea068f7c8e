// A recorded read under one configuration: its key, what purges it, and whether its answer is stored.

import { type PurgedBy, type Scope, scopesOf } from "../../../cache/key/scopes.ts";
import type { CacheRequest } from "../../../cache/request.ts";
import { parseDate } from "../../../http/date.ts";
import { fieldText } from "../../../http/fields.ts";
import { assess } from "../../../http/freshness.ts";
import { responseGroups } from "../../../http/groups.ts";
import type { Reason } from "../../../http/reasons.ts";
import { varyNames } from "../../../http/vary.ts";
import type { Caller } from "../../../proxy/identity/caller.ts";
import type { ReadIntent } from "../../../proxy/intent.ts";
import { planRead } from "../../../proxy/read/plan.ts";
import type { RequestContext } from "../../../proxy/runtime.ts";
import type { Endpoint, Endpoints } from "../endpoints.ts";
import { digestOf } from "../recording/content.ts";
import type { Exchange, Fields, RecordedRequest } from "../recording/exchange.ts";
import { headersOf } from "../recording/headers.ts";
import { remember } from "../remember.ts";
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

export const scopeName = (scope: Scope): string => JSON.stringify(scope);

function questionsOf(
  { runtime }: RequestContext,
  { routed, streamed = false }: ReadIntent,
  request: RecordedRequest,
  endpoints: Endpoints,
): Question[] {
  const route = routed.match?.route;
  const at = (name?: string) => endpoints.of("read", request, route, name);
  const whole = digestOf(routed.resourceId + (request.body ?? ""));
  if (!route?.protocol) return [{ endpoint: at(), id: whole }];
  const asked =
    route.protocol === "trpc"
      ? trpcQuestions(request, streamed)
      : graphqlQuestions(request, runtime.documents.get);
  if (asked.length > 0)
    return asked.map(({ operation, id, part }) => ({ endpoint: at(operation), id, part }));
  return (routed.operation?.split(",") ?? [undefined]).map((name) => ({ endpoint: at(name), id: whole }));
}

/** What follows from the head of an answer. */
export class Storage {
  /** 0 where the head forbids storing, or the answer is never fresh. */
  readonly lifetimeMs: number;
  readonly refusal: Reason | undefined;
  readonly vary: readonly string[];
  readonly #purgedBy: PurgedBy;
  readonly #fields: Fields;
  // Most entries of a large recording are never asked for again, so their scopes are not worked out.
  #scopes: readonly string[] | undefined;
  #sharedScopes: readonly string[] | undefined;

  constructor(request: CacheRequest, { status, fields, end }: Exchange) {
    const { credentials, renews, policy, purgedBy, hasOrigin, keyedFields } = request;
    const headers = headersOf(fields);
    // The origin's clock, which need not agree with the browser's.
    const now = parseDate(headers.get("date"), end) ?? end;
    const terms = assess({ status, headers, credentials, renews, askedAt: now, answeredAt: now }, policy);
    const vary = varyNames(headers, hasOrigin).filter((name) => !keyedFields?.includes(name));
    this.lifetimeMs = typeof terms === "string" ? 0 : Math.max(0, terms.staleAt - now);
    this.refusal = typeof terms === "string" ? terms : undefined;
    this.vary = vary.length > 0 ? vary : NO_NAMES;
    this.#purgedBy = purgedBy;
    this.#fields = fields;
  }

  get scopes(): readonly string[] {
    this.#scopes ??= this.#scopesOf(this.#purgedBy);
    return this.#scopes;
  }

  /** Those of its scopes that other users' entries of the same read have too. */
  get sharedScopes(): readonly string[] {
    this.#sharedScopes ??= this.#scopesOf({ ...this.#purgedBy, namespaces: [], nameable: false });
    return this.#sharedScopes;
  }

  #scopesOf(purgedBy: PurgedBy): string[] {
    const headers = headersOf(this.#fields);
    const namespace = (purgedBy.nameable && fieldText(headers, "cache-namespace")) || null;
    return scopesOf(purgedBy, { groups: responseGroups(headers) ?? [], namespace }).map(scopeName);
  }
}

const NO_NAMES: readonly string[] = [];

export interface CachedRead {
  plan: PlannedRead;
  storage: Storage;
}

/** Plans the reads of one replay. What many of them have in common is worked out once, and kept once. */
export class ReadPlanner {
  readonly #endpoints: Endpoints;
  readonly #questions = new Map<string, Map<string | undefined, Question[]>>();
  readonly #audiences = new Map<unknown, Map<Fields, Map<unknown, string>>>();

  constructor(endpoints: Endpoints) {
    this.#endpoints = endpoints;
  }

  /** Undefined if the cache is not used. */
  plan(
    context: RequestContext,
    intent: ReadIntent,
    caller: Caller,
    exchange: Exchange,
  ): CachedRead | undefined {
    const { request, bypass } = planRead(context, intent, caller);
    if (bypass) return undefined;
    const id = digestOf(request.id);
    const plan: PlannedRead = {
      id,
      audience: intent.protocol ? this.#audience(context, intent, caller, exchange.request) : id,
      namespaces: request.purgedBy.namespaces,
      keyedHeaders: request.policy.vary,
      etagOnly: request.policy.etagOnly,
      refuses: intent.protocol ? "failures" : request.refusalFor && "errors",
      questions: this.#asked(context, intent, exchange.request),
    };
    return { plan, storage: new Storage(request, exchange) };
  }

  #asked(context: RequestContext, intent: ReadIntent, request: RecordedRequest): Question[] {
    const atUrl = remember(this.#questions, request.url, () => new Map());
    const asked = intent.streamed ? `stream ${request.body}` : request.body;
    return remember(atUrl, asked, () => questionsOf(context, intent, request, this.#endpoints));
  }

  /** The Worker's id for a request that asks nothing. */
  #audience(
    context: RequestContext,
    intent: ReadIntent,
    caller: Caller,
    { fields }: RecordedRequest,
  ): string {
    const onRoute = remember(this.#audiences, intent.protocol, () => new Map());
    return remember(
      remember(onRoute, fields, () => new Map()),
      Object(caller.who).reader,
      () => {
        const unasked = { ...intent, key: "", routed: { ...intent.routed, resourceId: "" } };
        return digestOf(planRead(context, unasked, caller).request.id);
      },
    );
  }
}

/** Whether the Worker would refuse the answer for its body. One that was not saved is taken to be good. */
export function bodyIsRefused({ body }: Exchange, { refuses }: PlannedRead, maxBytes: number): boolean {
  if (!body) return false;
  if (body.size > maxBytes) return true;
  return refuses === "failures"
    ? Boolean(body.results?.failed)
    : refuses === "errors" && Boolean(body.reportsErrors);
}
