import { userOf } from "./shop.ts";

export const SDL = `
  interface Product { id: ID!, name: String!, price: Int! }
  type Book implements Product { id: ID!, name: String!, price: Int!, pages: Int! }
  type Gadget implements Product { id: ID!, name: String!, price: Int!, watts: Int! }
  type Note { id: ID!, text: String! }
  union SearchResult = Note | Book | Gadget
  type User { name: String! }
  type Job { status: String! }
  type AddBookPayload { ok: Boolean!, book: Book! }

  type Query {
    me: User!
    notes: [Note!]!
    note(id: ID!): Note
    products: [Product!]!
    product(id: ID!): Product
    search(text: String!): [SearchResult!]!
    job: Job!
    broken: String
  }

  type Mutation {
    addNote(text: String!): Note!
    editNote(id: ID!, text: String!): Note
    deleteNote(id: ID!): Boolean!
    addBook(name: String!): AddBookPayload!
    setPrice(id: ID!, price: Int!): Product
    deleteProduct(id: ID!): Product
  }
`;

/** The route fields under which no read of this schema is stale. */
export const GRAPHQL_FIELDS = {
  schema: SDL,
  sharedTypes: ["Book", "Gadget"],
  operations: { job: { bypass: true } },
};

export const contextOf = (authorization) => ({ user: userOf(authorization) });

export function resolversOf(shop) {
  const field =
    (name) =>
    (_, input, { user }) =>
      shop.run(name, user, input);
  const fields = (...names) => Object.fromEntries(names.map((name) => [name, field(name)]));
  const byKind = { __resolveType: ({ kind }) => kind };
  return {
    Product: byKind,
    SearchResult: byKind,
    AddBookPayload: { ok: () => true, book: (book) => book },
    Query: fields("me", "notes", "note", "products", "product", "search", "job", "broken"),
    Mutation: fields("addNote", "editNote", "deleteNote", "addBook", "setPrice", "deleteProduct"),
  };
}
