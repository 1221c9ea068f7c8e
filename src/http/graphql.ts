/** What a POST body is to a cache. `opaque`: it might be a mutation, and we cannot tell. */
export type BodyKind = "search" | "graphql" | "mutation" | "opaque";

const RANK: BodyKind[] = ["mutation", "opaque", "graphql", "search"];

const worst = (kinds: BodyKind[]) => RANK.find((kind) => kinds.includes(kind)) ?? "search";

/** Block strings, strings and comments, closed or not, then brackets and names. */
const LEXEMES = /"""(?:\\"""|[\s\S])*?(?:"""|$)|"(?:\\.|[^"\\\n\r])*"?|#[^\n\r]*|[{}()]|[$@]?[A-Za-z_]\w*/g;

/** Looks at the word that opens each definition, so a field or string called `mutation` does not count. */
function documentKind(source: string): BodyKind {
  const kinds: BodyKind[] = [];
  let depth = 0;
  let opener: string | undefined;
  for (const [lexeme] of source.matchAll(LEXEMES)) {
    if (lexeme === "{" && depth === 0) {
      if (opener === "mutation") kinds.push("mutation");
      else kinds.push(opener === "subscription" ? "opaque" : "graphql");
    }
    if (lexeme === "{" || lexeme === "(") depth++;
    else if (lexeme === "}" || lexeme === ")") {
      depth = Math.max(0, depth - 1);
      if (depth === 0 && lexeme === "}") opener = undefined;
    } else if (depth === 0 && /^\w/.test(lexeme)) opener ??= lexeme;
  }
  return worst(kinds);
}

/** Keys by which clients name an operation whose text the server holds. A server may prefer one to the text. */
const NAMES_STORED =
  /^((doc|document|query|operation|persisted(query)?)_?)?(id|hash)$|^(sha256hash|persistedquery)$/i;

/** Keys of a GraphQL request, which without a text must name a stored one somehow. */
const OF_GRAPHQL = /^(operation(_?name)?|variables|extensions)$/i;

function operationKind(operation: unknown): BodyKind {
  if (typeof operation !== "object" || operation === null) return "search";
  // Go's JSON decoder, for one, matches keys without regard to case.
  const texts = Object.entries(operation).filter(
    ([key, value]) => key.toLowerCase() === "query" && typeof value === "string",
  );
  const kind = worst(texts.map(([, text]) => documentKind(text)));
  const stored = (key: string) => NAMES_STORED.test(key) || (kind === "search" && OF_GRAPHQL.test(key));
  return worst([kind, Object.keys(operation).some(stored) ? "opaque" : kind]);
}

function formKind(form: string): BodyKind {
  const params = new URLSearchParams(form);
  return worst([...params.getAll("query").map(documentKind), operationKind(Object.fromEntries(params))]);
}

function payloadKind(type: string, body: string): BodyKind {
  if (type.startsWith("multipart/")) return "opaque";
  try {
    return worst([JSON.parse(body)].flat().map(operationKind));
  } catch {
    if (type.includes("json")) return "opaque";
    return type === "application/x-www-form-urlencoded" ? formKind(body) : documentKind(body);
  }
}

/** Clients repeat an operation's name in the query string for their logs, so only an id or a text counts there. */
function searchKind(search: string): BodyKind {
  const params = new URLSearchParams(search);
  const stored = [...params.keys()].some((key) => NAMES_STORED.test(key) || key === "extensions");
  return worst([...params.getAll("query").map(documentKind), stored ? "opaque" : "search"]);
}

/** Classifies a POST by its media type, its body, and its query string, which servers also read. */
export function bodyKind(type: string, body: string, search: string): BodyKind {
  return worst([payloadKind(type, body), searchKind(search)]);
}

/** GraphQL reports a failure with status 200. */
export function reportsErrors(body: Uint8Array): boolean {
  const text = new TextDecoder().decode(body);
  if (!text.includes('"errors"')) return false;
  try {
    return [JSON.parse(text)].flat().some((result) => result?.errors?.length > 0);
  } catch {
    return true;
  }
}
