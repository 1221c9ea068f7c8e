// The procedure behind each read and write of the shop.

export const READS = {
  me: "me",
  notes: "note.list",
  note: "note.byId",
  products: "product.list",
  product: "product.byId",
  search: "search",
  job: "job.status",
  broken: "broken",
};

export const WRITES = {
  addNote: "note.add",
  editNote: "note.edit",
  deleteNote: "note.delete",
  addBook: "product.addBook",
  setPrice: "product.setPrice",
  deleteProduct: "product.delete",
};

/** The route fields under which no read of these procedures is stale. */
export const TRPC_FIELDS = {
  operations: {
    "job.status": { bypass: true },
    "product.*": { groups: ["products"], clearsEverywhere: ["products"] },
    search: { groups: ["products"] },
  },
};
