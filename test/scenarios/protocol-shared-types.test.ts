// `schema` and `sharedTypes`, with no rules written.
import { readFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { SDL } from "../apps/graphql/schema.ts";
import { gate } from "../support/gate.ts";
import { JSON_TYPE, KINDS, ofEachKind, post, protocolApp } from "./protocols.ts";
import { detail } from "./traffic.ts";

const GITHUB = readFileSync(
  new URL("../node_modules/@octokit/graphql-schema/schema.graphql", import.meta.url),
  "utf8",
);
const fields = { protocol: "graphql", sharedTypes: ["Book", "Gadget"] };
const byUser = { ...fields, namespace: "user", ttl: "1h" };
const { t, send, write, warm, next } = protocolApp(
  [
    // With `clears`, only the types can explain what a mutation clears, also where all share the entries.
    ...ofEachKind("/graphql", { ...fields, schema: SDL, clears: [] }),
    { ...byUser, path: "/bound", schema: "SCHEMA" },
    { ...byUser, path: "/github", schema: "GITHUB", sharedTypes: ["Issue", "License"] },
  ],
  { bindings: { SCHEMA: SDL, GITHUB } },
);

const SHARED = ["interface", "union"];
const ADD_BOOK = 'mutation { addBook(name: "Atlas") { ok } }';

describe.each([...KINDS.map(({ kind }) => `/${kind}/graphql`), "/bound"])("at %s", (path) => {
  const ask = (query) => post(path, { query });
  const cysReads = () =>
    warm({
      notes: [ask("{ notes { text } }"), "cy"],
      interface: [ask("{ products { name } }"), "cy"],
      union: [ask('{ search(text: "a") { ... on Note { text } } }'), "cy"],
    });

  test("a mutation clears for everybody the types that its result can hold", async () => {
    const changed = await cysReads();
    for (const [mutation, cleared] of [
      ['mutation { addNote(text: "a") { id } }', []],
      [ADD_BOOK, SHARED],
      ['mutation { setPrice(id: "p1", price: 1) { __typename } }', SHARED],
      ["mutation { newerThanTheSchema }", SHARED],
    ]) {
      await write(ask(mutation));
      expect([mutation, await changed()]).toEqual([mutation, cleared]);
    }
  });

  test("a create clears an empty list", async () => {
    const request = ask("{ none: products { id } }");
    next({ body: '{"data":{"none":[]}}' });
    await send(request, "cy");
    expect(await send(request, "cy")).toMatchObject({ calls: 0, text: '{"data":{"none":[]}}' });
    await write(ask(ADD_BOOK));
    expect((await send(request, "cy")).calls).toBe(1);
  });

  test("a list that was on its way during a create is not served afterwards", async () => {
    const request = ask("{ racing: products { id } }");
    const slow = gate();
    next(() => slow.wait().then(() => ({ headers: JSON_TYPE, body: '{"data":{"racing":[]}}' })));
    const reading = send(request, "cy");
    await slow.reached;
    await write(ask(ADD_BOOK));
    slow.open();
    await reading;
    expect((await send(request, "cy")).text).not.toContain("racing");
  });

  test("a query of a field that the schema lacks is not cached, and clears nothing", async () => {
    const changed = await cysReads();
    for (const _ of [1, 2]) {
      const response = await send(ask("{ products { rating } }"));
      expect([response.calls, detail(response)]).toEqual([1, "unknown-field"]);
    }
    expect(await changed()).toEqual([]);
  });
});

test("on GitHub's schema, a new issue clears lists of issues, as a purge of the type does", async () => {
  const ask = (query) => post("/github", { query });
  const changed = await warm({
    issues: [ask("{ viewer { issues(first: 5) { nodes { title } } } }"), "cy"],
    node: [ask('{ node(id: "1") { id } }'), "cy"],
    login: [ask("{ viewer { login } }"), "cy"],
  });
  await write(
    ask("mutation ($input: CreateIssueInput!) { createIssue(input: $input) { clientMutationId } }"),
  );
  expect(await changed()).toEqual(["issues", "node"]);
  await t.b.purge({ groups: ["type:Issue"] });
  expect(await changed()).toEqual(["issues", "node"]);
});
