// A recorded write under one configuration: what it clears.
import { parseTargets } from "../../../admin/target-list.ts";
import type { Scope } from "../../../cache/key/scopes.ts";
import { scopesOfTarget, TargetError } from "../../../cache/purge/targets.ts";
import type { Routes } from "../../../config/routes.ts";
import { replaces } from "../../../identity/credentials.ts";
import { identify } from "../../../identity/identify.ts";
import { type Names, namespacesOf } from "../../../identity/identity.ts";
import { parseJson } from "../../../protocols/json.ts";
import { renewedByLookup } from "../../../proxy/identity/query.ts";
import type { Intent } from "../../../proxy/intent.ts";
import type { RequestContext } from "../../../proxy/runtime.ts";
import { isCertain } from "../../../proxy/write/clearing.ts";
import { clearsOf, mayHaveRun, wholeOf } from "../../../proxy/write/clears.ts";
import type { Endpoint, Endpoints } from "../endpoints.ts";
import type { Exchange } from "../recording/exchange.ts";
import { headersOf } from "../recording/headers.ts";
import type { Callers } from "./callers.ts";

export interface Write {
  exchange: Exchange;
  /** What may have changed data. None if the origin refused it. */
  endpoints: Endpoint[];
  /** What it clears. That is not asked where nothing is cached. */
  scopes(): Scope[];
  /** The writer's. */
  namespaces: readonly string[];
}

/** Undefined for a request that is no write, and leaves its caller's cookie as it is. */
export async function writeOf(
  context: RequestContext,
  intent: Intent,
  exchange: Exchange,
  { callers, endpoints }: { callers: Callers; endpoints: Endpoints },
): Promise<Write | undefined> {
  const { request, runtime } = context;
  const { status, body } = exchange;
  const headers = headersOf(exchange.fields);
  const writers = await callers.writers(context, exchange);
  const setCookie = headers.getSetCookie();
  const moved: (Names | null | undefined)[] = [];
  for (const { rule, before, after } of writers) {
    const replaced =
      replaces(rule, request.headers, setCookie) &&
      (intent.kind === "write" || !(await renewedByLookup(context, intent.routed, rule, setCookie)));
    if (replaced || before !== after) moved.push(before, after);
  }
  if (intent.kind !== "write")
    return moved.length > 0
      ? { exchange, endpoints: [], namespaces: [], scopes: () => wholeOf(moved) }
      : undefined;

  const { match, operation } = intent.routed;
  const who = match && (await identify(match, request.headers, runtime.jwt));
  const names = writers.map(({ before }) => before);
  const write = { ...intent, who, callers: names, certain: isCertain(intent, writers.length > 0) };
  const results = intent.protocol?.nothingRan ? body?.results : undefined;
  const outcome = {
    response: status ? ({ status, headers } as Response) : undefined,
    // A body that was not saved may have said anything.
    ran: results?.nothingRan
      ? false
      : (Boolean(intent.protocol?.nothingRan) && (!body || !!results?.parts.size)) || undefined,
  };
  const ran = mayHaveRun({ ...write, certain: true }, outcome);
  return {
    exchange,
    endpoints: (ran ? (operation?.split(",") ?? [undefined]) : []).map((name) =>
      endpoints.of("write", exchange.request, match?.route, name),
    ),
    scopes: () => [...clearsOf(context, write, outcome), ...wholeOf(moved)],
    namespaces: [
      ...(typeof who === "object" ? who.namespaces : []),
      ...names.filter((one): one is Names => Boolean(one)).flatMap(namespacesOf),
    ],
  };
}

/** A signed purge that the Worker confirmed. It clears nothing here if its body was not saved. */
export function purgeOf(exchange: Exchange, routes: Routes): Write {
  const purge: Write = { exchange, endpoints: [], namespaces: [], scopes: () => [] };
  try {
    const targets = parseTargets(parseJson(exchange.request.body));
    const scopes = targets.flatMap((target) => scopesOfTarget(target, routes));
    return { ...purge, scopes: () => scopes };
  } catch (error) {
    if (error instanceof TargetError) return purge;
    throw error;
  }
}
