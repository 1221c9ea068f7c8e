// The data behind the GraphQL and tRPC apps: private notes, a shared catalogue, and a job that moves by itself.

/** The `sub` of a bearer JWT. Checking its signature is left to the cache in front. */
export function userOf(authorization) {
  try {
    return JSON.parse(Buffer.from(authorization.split(".")[1], "base64url").toString()).sub;
  } catch {
    return undefined;
  }
}

export function createShop() {
  let notes = [];
  let products = [
    { kind: "Book", id: "p1", name: "Atlas", price: 30, pages: 200 },
    { kind: "Gadget", id: "p2", name: "Lamp", price: 15, watts: 9 },
  ];
  let lastId = 2;
  let polls = 0;

  function signedIn(user) {
    if (!user) throw new Error("Sign in first.");
    return user;
  }
  const notesOf = (user) => notes.filter(({ owner }) => owner === signedIn(user));
  const find = (list, id) => list.find((one) => one.id === id) ?? null;
  function change(one, fields) {
    return one && Object.assign(one, fields);
  }

  const reads = {
    me: (user) => ({ name: signedIn(user) }),
    notes: (user) => notesOf(signedIn(user)),
    note: (user, { id }) => find(notesOf(user), id),
    products: () => products,
    product: (_, { id }) => find(products, id),
    search: (user, { text }) =>
      [...notesOf(user), ...products].filter((one) => (one.text ?? one.name).includes(text)),
    job: () => ({ status: `step ${++polls}` }),
    broken() {
      throw new Error("This always fails.");
    },
  };
  const writes = {
    addNote(user, { text }) {
      notes.push({ kind: "Note", id: `n${++lastId}`, owner: signedIn(user), text });
      return notes.at(-1);
    },
    editNote: (user, { id, text }) => change(find(notesOf(user), id), { text }),
    deleteNote(user, { id }) {
      const note = find(notesOf(user), id);
      notes = notes.filter((one) => one !== note);
      return note !== null;
    },
    addBook(_, { name }) {
      products.push({ kind: "Book", id: `p${++lastId}`, name, price: 10, pages: 100 });
      return products.at(-1);
    },
    setPrice: (_, { id, price }) => change(find(products, id), { price }),
    deleteProduct(_, { id }) {
      const product = find(products, id);
      products = products.filter((one) => one !== product);
      return product;
    },
  };

  /** The name of each read and write that has run, in order. */
  const ran = [];
  function run(name, user, input) {
    ran.push(name);
    // A copy, so that a later write cannot change an answer that is still on its way.
    return structuredClone((reads[name] ?? writes[name])(user, input));
  }
  return { ran, run };
}
