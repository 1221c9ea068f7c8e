// Recognises GraphQL and tRPC endpoints, and gives their routes a `protocol`.
import { readOperation } from "../../../protocols/graphql/operation.ts";
import { type Exchange, placeOf } from "../recording/exchange.ts";
import { graphqlParams } from "../replay/questions.ts";
import { counted } from "../words.ts";
import { type Draft, isShared } from "./draft.ts";

export interface Spoken {
  protocol: "graphql" | "trpc";
  /** The template of its paths. */
  template: string;
  exchanges: Exchange[];
}

function isGraphql({ request, body }: Exchange): boolean {
  if (!/query|documentId|doc_id/i.test(request.body ?? request.search)) return false;
  return graphqlParams(request).some(({ query, operationName, automatic }) =>
    query === undefined
      ? automatic || body?.results?.protocol === "graphql"
      : typeof readOperation(query, operationName, undefined) !== "string",
  );
}

function isTrpc({ request: { path, search }, body }: Exchange): boolean {
  const isShaped = body?.results?.protocol === "trpc";
  const isBatch = /[?&]batch=1(&|$)/.test(search);
  return /\/trpc\/[^/]+$/i.test(path) || (isShaped && (isBatch || /[?&]input=/.test(search)));
}

/** The requests looked at for each path. Parsing every query would take long, and tell no more. */
const TRIES = 5;

export function protocolsIn(exchanges: Exchange[], templates: Map<string, string>): Spoken[] {
  const found = new Map<string, Spoken>();
  const tried = new Map<string, number>();
  const templatesOf = ({ request: { path } }: Exchange) => {
    const template = templates.get(path) ?? path;
    return [template, template.replace(/[^/]*$/, "*")] as const;
  };
  for (const exchange of exchanges) {
    const [own, parent] = templatesOf(exchange);
    const key = `${exchange.request.method} ${own}`;
    const tries = tried.get(key) ?? 0;
    if (tries >= TRIES || found.has(own) || found.has(parent)) continue;
    tried.set(key, tries + 1);
    const protocol = isGraphql(exchange) ? "graphql" : isTrpc(exchange) && "trpc";
    const template = protocol === "graphql" ? own : parent;
    if (protocol) found.set(template, { protocol, template, exchanges: [] });
  }
  for (const exchange of exchanges) {
    const [own, parent] = templatesOf(exchange);
    (found.get(own) ?? found.get(parent))?.exchanges.push(exchange);
  }
  return [...found.values()];
}

/** Gives notes for the user. */
export function addProtocol(draft: Draft, { protocol, template, exchanges }: Spoken): string[] {
  const notes: string[] = [];
  const why = `${counted(exchanges.length, `${protocol === "trpc" ? "tRPC" : "GraphQL"} request`)}, first at ${placeOf(exchanges[0] as Exchange)}`;
  for (const parent of new Set(exchanges.map(({ request }) => draft.match(request)))) {
    if (parent?.protocol || parent?.bypass) continue;
    // Its POSTs pass today. As reads they would be shared, and one query's answer is often one user's.
    if (protocol === "graphql" && parent && isShared(parent) && !parent.cacheBody) {
      notes.push(
        `${template} takes GraphQL, but users share the entries of ${parent.path}, so its POSTs stay uncached. To cache them, put a route with namespace = "user" ahead of that, and learn again.`,
      );
      continue;
    }
    // A route for one procedure keeps its pattern.
    const isNarrow = parent && protocol === "trpc" && !parent.path.endsWith("*");
    const route = isNarrow ? parent : draft.split(parent, template);
    // The protocol reads the body and the query itself.
    for (const field of ["cacheBody", "writeThrough", "query"] as const) delete route[field];
    draft.set(route, "protocol", protocol, why);
  }
  return notes;
}
