// The groups that a schema gives a request, on a small schema and on GitHub's.
import { readFileSync } from "node:fs";
import * as fc from "fast-check";
import {
  buildSchema,
  getNamedType,
  isAbstractType,
  isCompositeType,
  isObjectType,
  parse,
  TypeInfo,
  visit,
  visitWithTypeInfo,
} from "graphql";
import { describe, expect, test } from "vitest";
import { GraphqlProtocol } from "../../src/protocols/graphql/protocol.ts";
import { holds } from "../support/property.ts";

function classifier(fields) {
  const protocol = new GraphqlProtocol(fields);
  const headers = new Headers({ "content-type": "application/graphql" });
  return (query) =>
    protocol.classify({ method: "POST", path: "/", search: "", headers, body: Buffer.from(query) });
}

const groupsOf = (names) => names.map((name) => `type:${name}`);

describe("a small schema", () => {
  const schema = `
    schema { query: Root }
    extend schema { mutation: Change }
    interface Item { id: ID }
    type Book implements Item { id: ID, author: Author }
    type Lamp { id: ID }
    extend type Lamp implements Item
    type Author { name: String }
    type Note { text: String, next: Note }
    union Found = Note
    extend union Found = Lamp
    type Payload { ok: Boolean, books: [[Book!]]! }
    input Filter { id: ID }
    type Root { items(where: Filter): [Item], book: Book, note: Note, job: Int, root: Root }
    extend type Root { search: [Found] }
    type Change { addBook: Payload, addNote: Note, touch: Found, ping: Boolean }`;
  const sharedTypes = ["Book", "Lamp", "Author"];
  const classify = classifier({ schema, sharedTypes, operations: { job: { bypass: true } } });

  test.each([
    ["{ note { next { text } } }", []],
    ["{ book { id } }", ["Book"]],
    ["{ items { __typename } }", ["Book", "Lamp"]],
    ["{ items { ...B } } fragment B on Book { author { name } }", ["Book", "Lamp", "Author"]],
    // A new lamp adds an empty object to this list.
    ["{ search { ... on Note { text } } }", ["Lamp"]],
    ['{ __type(name: "Book") { fields { name } } }', []],
  ])("%s joins %j", (query, names) => expect(classify(query).groups).toEqual(groupsOf(names)));

  test.each([
    ["mutation { addBook { ok } }", ["Book", "Author"]],
    ["mutation { addNote { text } ping }", []],
    ["mutation { touch { __typename } }", ["Lamp"]],
    ["mutation { newer }", sharedTypes],
    ["mutation { addNote { newer } }", sharedTypes],
    ["mutation {", sharedTypes],
  ])("%s clears %j", (query, names) =>
    expect(classify(query).write.clearsEverywhere).toEqual(groupsOf(names)),
  );

  test.each([
    "{ newer }",
    "{ note { newer } }",
    "{ search { ... on Newer { id } } }",
    "{ items { author { name } } }",
  ])("%s has a field that the schema lacks", (query) =>
    expect(classify(query)).toMatchObject({ reason: "unknown-field", write: undefined }),
  );

  test("a root field keeps its rule where the query type is reached again", () => {
    expect(classify("{ root { job } }").reason).toBe("operation");
  });

  test("a shared interface stands for each type that implements it", () => {
    const classify = classifier({ schema, sharedTypes: ["Item"] });
    expect(classify("{ book { id } }").groups).toEqual(["type:Item"]);
    expect(classify("mutation { touch { __typename } }").write.clearsEverywhere).toEqual(["type:Item"]);
  });

  test.each([
    [{ schema: "type Query {\n a: }" }, /^schema: line 2: Syntax Error/],
    [{ schema: "type A { a: Int }" }, /query type named Query/],
    [{ schema: "type Query { a: [Date] }" }, /Query.a refers to the type Date/],
    [{ schema: "type Query { a: Int } union U = A" }, /U refers to the type A/],
    [{ schema, sharedTypes: ["Books"] }, /^sharedTypes: .* got "Books"/],
    [{ schema, sharedTypes: ["Filter"] }, /got "Filter"/],
    [{ schema, sharedTypes: ["ID"] }, /got "ID"/],
  ])("wrong fields are refused: %#", (fields, message) => {
    expect(() => new GraphqlProtocol(fields)).toThrow(message);
  });
});

describe("GitHub's schema, with graphql-js as the oracle", () => {
  const sdl = readFileSync(
    new URL("../node_modules/@octokit/graphql-schema/schema.graphql", import.meta.url),
    "utf8",
  );
  const schema = buildSchema(sdl, { assumeValid: true });
  const objects = Object.values(schema.getTypeMap()).filter(
    (type) => isObjectType(type) && /^[A-Z]/.test(type.name),
  );
  const common = ["Repository", "User", "Issue", "PullRequest", "Organization"];
  const sharedTypes = objects
    .map(({ name }) => name)
    .filter((name, at) => at % 10 === 0 || common.includes(name));
  const classify = classifier({ schema: sdl, sharedTypes });
  const possible = (type) => (isAbstractType(type) ? schema.getPossibleTypes(type) : [type]);
  const shared = (types) => groupsOf(sharedTypes.filter((name) => types.has(schema.getType(name))));

  /** A query with aliases and both kinds of fragment, which `choices` steer through the schema. */
  function queryFrom(choices) {
    let at = 0;
    const pick = (list) => list[choices[at++ % choices.length] % list.length];
    const fragments = [];
    function selection(type, depth) {
      const fields = Object.values(type.getFields?.() ?? {}).filter(({ type }) =>
        isCompositeType(getNamedType(type)),
      );
      const form = pick(["field", "field", "field", "inline", "spread"]);
      if (form === "field" && fields.length > 0) {
        const { name, type } = pick(fields);
        return `a${at}: ${name} ${selections(getNamedType(type), depth - 1)}`;
      }
      const narrow = pick(possible(type));
      const condition = pick([narrow, ...narrow.getInterfaces()]);
      const body = `on ${condition.name} ${selections(condition, depth - 1)}`;
      return form === "inline"
        ? `... ${body}`
        : `...F${fragments.push(`fragment F${fragments.length + 1} ${body}`)}`;
    }
    const selections = (type, depth) =>
      depth === 0 ? "{ __typename }" : `{ ${selection(type, depth)} ${selection(type, depth)} }`;
    return `${selections(schema.getQueryType(), 4)} ${fragments.join(" ")}`;
  }

  test("a query joins exactly the shared types that its fields can return", async () => {
    const sizes = new Set();
    await holds(fc.array(fc.noBias(fc.nat(9999)), { minLength: 40, maxLength: 40 }), (choices) => {
      const query = queryFrom(choices);
      const info = new TypeInfo(schema);
      const reached = new Set();
      function Field() {
        for (const type of possible(getNamedType(info.getType()))) reached.add(type);
      }
      visit(parse(query), visitWithTypeInfo(info, { Field }));
      expect(classify(query).groups).toEqual(shared(reached));
      sizes.add(shared(reached).length);
    });
    expect(sizes.size).toBeGreaterThan(10);
  });

  test("each mutation clears exactly the shared types that its result can hold", () => {
    const sizes = new Set();
    for (const { name, type } of Object.values(schema.getMutationType().getFields())) {
      const held = new Set(possible(getNamedType(type)));
      for (const one of held) {
        for (const field of isObjectType(one) ? Object.values(one.getFields()) : []) {
          for (const next of possible(getNamedType(field.type))) held.add(next);
        }
      }
      expect(classify(`mutation { ${name} { __typename } }`).write.clearsEverywhere, name).toEqual(
        shared(held),
      );
      sizes.add(shared(held).length);
    }
    expect(sizes.size).toBeGreaterThan(1);
  });
});
