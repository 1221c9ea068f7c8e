// Judging a GraphQL answer, whose status says little.
import { isObject, parseJson } from "../json.ts";
import { decodeUtf8 } from "../text.ts";

/** The one result, or each of a batch's. */
const resultsIn = (body: Uint8Array): unknown[] => [parseJson(decodeUtf8(body))].flat();

function succeeded(result: unknown): boolean {
  if (!isObject(result) || !isObject(result.data) || result.hasNext) return false;
  const errors = result.errors ?? [];
  return Array.isArray(errors) && errors.length === 0;
}

export function failed(status: number, body: Uint8Array): boolean {
  const results = status === 200 ? resultsIn(body) : [];
  return results.length === 0 || !results.every(succeeded);
}

/** The messages and codes with which servers refuse an operation before they run it. */
const REFUSALS: unknown[] = [
  "PersistedQueryNotFound",
  "PersistedQueryNotSupported",
  "PERSISTED_QUERY_NOT_FOUND",
  "PERSISTED_QUERY_NOT_IN_LIST",
  "PERSISTED_QUERY_NOT_SUPPORTED",
  "GRAPHQL_PARSE_FAILED",
  "GRAPHQL_VALIDATION_FAILED",
  "OPERATION_RESOLUTION_FAILURE",
];

const isRefusal = (error: unknown) =>
  isObject(error) && [error.message, Object(error.extensions).code].some((word) => REFUSALS.includes(word));

/**
 * Errors without `data` are not proof enough: a gateway that times out answers so, and so does Apollo Server when
 * one member of a batch is malformed, while it runs the others.
 */
function refused(result: unknown): boolean {
  if (!isObject(result) || "data" in result || !Array.isArray(result.errors)) return false;
  return result.errors.length > 0 && result.errors.every(isRefusal);
}

export function nothingRan(body: Uint8Array): boolean {
  const results = resultsIn(body);
  return results.length > 0 && results.every(refused);
}
