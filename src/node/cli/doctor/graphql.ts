// GraphQL reports a failure with status 200, which a route with a `ttl` keeps like any other.
import type { Visit } from "../http.ts";
import { failed } from "./probe.ts";

/** The errors themselves are left out: they are part of a body, and may quote a credential. */
export const STORED_ERROR = failed(
  "The origin answers 200 with `errors` in its JSON, as a failed GraphQL query does, and the cache stored that as an answer.",
  'Probe a query that succeeds, with -H if it needs a credential. For a GraphQL endpoint, give the route protocol = "graphql", which keeps errors out of the cache.',
);

/** Whether the result, or any result of a batch, has errors. */
export function hasErrors({ status, text }: Visit): boolean {
  if (status !== 200 || !text) return false;
  try {
    return [JSON.parse(text)].flat().some((result) => result?.errors?.length > 0);
  } catch {
    return false;
  }
}
