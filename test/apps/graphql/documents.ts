// What the clients send, by the name of the read or write.

const PRODUCT =
  "fragment ProductParts on Product { id name price ... on Book { pages } ... on Gadget { watts } }";

export const READS = {
  me: "query Me { me { name } }",
  notes: "query Notes { notes { id text } }",
  note: "query Note($id: ID!) { note(id: $id) { id text } }",
  products: `query Products { all: products { ...ProductParts } } ${PRODUCT}`,
  product: `query Product($id: ID!) { product(id: $id) { ...ProductParts } } ${PRODUCT}`,
  search: `query Search($text: String!) { search(text: $text) { ... on Note { id text } ...ProductParts } } ${PRODUCT}`,
  job: "query Job { job { status } }",
  broken: "query Broken { me { name } broken }",
};

// The catalogue's writes select as little as they can, as what they clear must not depend on it.
export const WRITES = {
  addNote: "mutation AddNote($text: String!) { addNote(text: $text) { id } }",
  editNote: "mutation EditNote($id: ID!, $text: String!) { editNote(id: $id, text: $text) { id } }",
  deleteNote: "mutation DeleteNote($id: ID!) { deleteNote(id: $id) }",
  addBook: "mutation AddBook($name: String!) { addBook(name: $name) { ok } }",
  setPrice: "mutation SetPrice($id: ID!, $price: Int!) { setPrice(id: $id, price: $price) { __typename } }",
  deleteProduct: "mutation DeleteProduct($id: ID!) { deleteProduct(id: $id) { __typename } }",
};
