// A wrong route with a `protocol` says what is wrong with it.
import { expect, test } from "vitest";
import { parseConfig } from "../../src/config/schema.ts";
import { protocolsOf } from "../../src/protocols/create.ts";
import { scenario } from "../support/scenario.ts";

const schema = "type Query { a: A } type A { b: Int }";
const configOf = (fields) => ({
  routes: [{ path: "/" }, { path: "/graphql", protocol: "graphql", ...fields }],
});

test.each([
  [{ protocol: "grpc" }, /protocol: .*graphql.*trpc/],
  [{ protocol: undefined, operations: {} }, /operations: expected only with a protocol/],
  [{ protocol: "trpc", schema }, /schema: expected only with protocol = "graphql"/],
  [{ cacheBody: true }, /cacheBody: expected only without a protocol/],
  [{ query: { only: ["query"] } }, /query: expected to keep "variables"/],
  [{ operations: { a: { bypas: true } } }, /operations\.a\.bypas/],
  [{ operations: { a: { groups: ["a:{id}"] } } }, /operations: groups: expected a parameter/],
  [{ sharedTypes: ["A"] }, /sharedTypes: expected a schema too/],
  [{ schema, sharedTypes: ["B"] }, /sharedTypes: expected an object, .* got "B"/],
  [{ schema: "type Query {\n a: }" }, /schema: line 2: Syntax Error/],
  [{ schema: "type Query { a: A }" }, /schema: Query\.a refers to the type A/],
  [{ schema: "UNSET" }, /schema: the binding UNSET is not set/],
  [{ schema: "TABLE" }, /schema: expected SDL as text/],
  [{ schema: "./schema.graphql" }, /schema: expected the text itself or a binding's name, not a file's/],
  [{ manifest: "persisted-query-manifest.json" }, /manifest: expected the text itself/],
  [{ manifest: "UNSET" }, /manifest: the binding UNSET is not set/],
  [{ manifest: "[1]" }, /manifest: expected a JSON object/],
  [{ manifest: { a: 1 } }, /manifest: expected a GraphQL document for the id "a"/],
])("%j is refused", (fields, message) => {
  const build = () => protocolsOf(parseConfig(configOf(fields)).routes, (name) => ({ TABLE: {} })[name]);
  expect(build).toThrow(new RegExp(`CACHE\\.routes\\[1\\]\\.${message.source}`));
});

test("the Worker answers with the error, and sends nothing on", async () => {
  const t = await scenario({ config: configOf({ schema: "SCHEMA" }), isolates: 1 });
  const { status, text } = await t.a.send("POST", "/graphql", { body: '{"query":"mutation { a }"}' });
  expect([status, t.origin.calls.length]).toEqual([500, 0]);
  expect(text).toContain("CACHE.routes[1].schema: the binding SCHEMA is not set");
});
