// Each factory takes a base URL, a token and optionally a `fetch`, and gives `{ reads, writes }`. Each of those takes
// its variables and resolves to `{ data, errors }`, with the errors' messages. No client keeps a cache of its own.
import { createHash } from "node:crypto";
import { ApolloClient, gql, HttpLink, InMemoryCache } from "@apollo/client";
import { BatchHttpLink } from "@apollo/client/link/batch-http";
import { PersistedQueryLink } from "@apollo/client/link/persisted-queries";
import { Client, fetchExchange } from "@urql/core";
import { READS, WRITES } from "./documents.ts";

const headersFor = (token) => (token ? { authorization: `Bearer ${token}` } : {});

function named(documents, send) {
  const call = (document) => async (variables) => {
    const { data, error } = await send(document, variables);
    const errors = error ? (error.errors ?? error.graphQLErrors ?? []) : [];
    if (error && errors.length === 0) throw error;
    return { data, errors: errors.map(({ message }) => message) };
  };
  return Object.fromEntries(Object.entries(documents).map(([name, document]) => [name, call(document)]));
}

const apollo = (linkOf) => (url, token, fetch) => {
  const client = new ApolloClient({
    link: linkOf({ uri: `${url}/graphql`, headers: headersFor(token), fetch }),
    cache: new InMemoryCache(),
    queryDeduplication: false,
    devtools: { enabled: false },
  });
  const options = { fetchPolicy: "no-cache", errorPolicy: "all" };
  return {
    reads: named(READS, (text, variables) => client.query({ query: gql(text), variables, ...options })),
    writes: named(WRITES, (text, variables) => client.mutate({ mutation: gql(text), variables, ...options })),
  };
};

const sha256 = (text) => createHash("sha256").update(text).digest("hex");

const persisted = (useGETForHashedQueries) =>
  apollo((http) => new PersistedQueryLink({ sha256, useGETForHashedQueries }).concat(new HttpLink(http)));

export const APOLLO_CLIENTS = {
  plain: apollo((http) => new HttpLink(http)),
  /** Calls that are made together share a request. */
  batched: apollo((http) => new BatchHttpLink({ ...http, batchInterval: 1 })),
  persistedByPost: persisted(false),
  persistedByGet: persisted(true),
};

/** urql sends its queries by GET. */
export function urqlClient(url, token, fetch) {
  const client = new Client({
    url: `${url}/graphql`,
    exchanges: [fetchExchange],
    fetchOptions: { headers: headersFor(token) },
    fetch,
  });
  return {
    reads: named(READS, (text, variables) => client.query(text, variables).toPromise()),
    writes: named(WRITES, (text, variables) => client.mutation(text, variables).toPromise()),
  };
}
