// A recorded write under one configuration: what it clears.
import { replaces } from "../../../identity/credentials.ts";
import { identify } from "../../../identity/identify.ts";
import { type Names, namespacesOf } from "../../../identity/identity.ts";
import { clearsOf, mayHaveRun, wholeOf } from "../../../proxy/clears.ts";
import type { Intent } from "../../../proxy/intent.ts";
import type { RequestContext } from "../../../proxy/runtime.ts";
import { isCertain } from "../../../proxy/write.ts";
import type { Endpoint, Endpoints } from "../endpoints.ts";
import type { Exchange } from "../recording/exchange.ts";
import { headersOf } from "../recording/fields.ts";
import type { Callers } from "./callers.ts";
import { scopeName } from "./reads.ts";

export interface Write {
  exchange: Exchange;
  /** What may have changed data. None if the origin refused it. */
  endpoints: Endpoint[];
  scopes: string[];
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
  const moved = writers.flatMap(({ rule, before, after }) =>
    before !== after || replaces(rule, request.headers, headers.getSetCookie()) ? [before, after] : [],
  );
  if (intent.kind !== "write")
    return moved.length > 0
      ? { exchange, endpoints: [], namespaces: [], scopes: wholeOf(moved).map(scopeName) }
      : undefined;

  const { match, operation } = intent.routed;
  const who = match && (await identify(match, request.headers, runtime.jwt));
  const names = writers.map(({ before }) => before);
  const write = { ...intent, who, callers: names, certain: isCertain(intent, writers.length > 0) };
  const results = intent.protocol?.nothingRan ? body?.results : undefined;
  const outcome = {
    response: status ? new Response(null, { status, headers }) : undefined,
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
    scopes: [...clearsOf(context, write, outcome), ...wholeOf(moved)].map(scopeName),
    namespaces: [
      ...(typeof who === "object" ? who.namespaces : []),
      ...names.filter((one): one is Names => Boolean(one)).flatMap(namespacesOf),
    ],
  };
}
