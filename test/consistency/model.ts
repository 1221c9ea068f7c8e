// The API under test, and what the manual says a purge or a write clears in it. Nothing here comes from src.
//
// A cell is one URL as one user sees it. A state is a cell at one version, and is the body of a response.
// A scope is a name for whatever is cleared together.

export const LEASE_MS = 300;
/** A streamed write whose client has left has no answer to wait for. It binds reads this long after its body ended. */
export const ABANDONED_WRITE_MS = 1000 + LEASE_MS;
export const LANGUAGES = ["en", "de", "ja"];
const USERS = ["ann", "bob", "cy"];
const BUSY_IDS = ["1", "2", "3"];
/** Only staged races use these, so that no other request refills the entry before it is looked at. */
const QUIET_IDS = ["4", "5"];
const TAGS = 12;
const FIRST_NEW_ID = 1000;
/** Every change looks at every cell, so a new one is dropped after use. Not at once: a refresh may still ask for it. */
const USED_CELLS_KEPT = 50;

const open = { namespace: "public", ttl: "1h" };
const jwt = { namespace: { claim: "sub" }, ttl: "1h" };

/**
 * Each kind lives at `/<kind>/:id`. `tagged`: the origin names a group, which changes with the version.
 * `labels`: groups that the origin names on every read. Its answer to a write names only the first.
 * `varies`: by language. `etag`: the origin has validators of its own. `padding`: enough to be compressed.
 */
export const kinds = {
  products: {
    route: { ...open, groups: ["products", "product:{id}"], clears: ["product:{id}"] },
    etag: true,
  },
  prices: { route: { ...open, groups: ["price:{id}"], lease: `${LEASE_MS}ms` } },
  news: {
    route: { ...open, groups: ["news:{id}"], ttl: 1, staleWhileRevalidate: 0.5, staleIfError: 10 },
    etag: true,
  },
  feed: { route: open, tagged: true },
  pages: { route: {}, tagged: true, varies: true, etag: true },
  wiki: { route: { ...open, groups: ["wiki:{id}"], writeThrough: true }, tagged: true, padding: 5000 },
  parts: { route: { ...open, writeThrough: true }, labels: ["part:{id}", "brand:{id}"] },
  carts: { route: { ...jwt, writeThrough: true }, labels: ["cart:{id}", "shop:{id}"], etag: true },
  orders: { route: { ...jwt, groups: ["orders"], clearsEverywhere: ["product:{id}"] }, varies: true },
  drafts: { route: { ...jwt, groups: ["draft:{id}"], writeThrough: true }, etag: true },
  account: { route: { namespace: { header: "x-key" }, ttl: "1h", groups: ["account"] }, tagged: true },
};

export const config = {
  routes: Object.entries(kinds).map(([kind, { route }]) => ({ path: `/${kind}/:id`, ...route })),
  collapseTimeout: "500ms",
  log: { sample: 0 },
};

const cellAt = ({ kind, user }, id) => ({ kind, id, user, path: `/${kind}/${id}` });

export const cells = Object.entries(kinds).flatMap(([kind, { route }]) =>
  (typeof route.namespace === "object" ? USERS : [null]).flatMap((user) =>
    [...BUSY_IDS, ...QUIET_IDS].map((id) => cellAt({ kind, user }, id)),
  ),
);

export const busyCells = cells.filter(({ id }) => BUSY_IDS.includes(id));
export const quietCells = cells.filter(({ id }) => QUIET_IDS.includes(id));

export const tagOf = ({ kind, id, version }) =>
  kinds[kind].tagged ? `tag:${(version + Number(id)) % TAGS}` : undefined;

const filled = (groups, { id }) => (groups ?? []).map((group) => group.replace("{id}", id));

export const labelsOf = (cell) => filled(kinds[cell.kind].labels, cell);

export const groupsOf = (state) =>
  filled(kinds[state.kind].route.groups, state).concat(labelsOf(state), tagOf(state) ?? []);

const within = (user, scope) => (user ? `${scope} of ${user}` : scope);

/** Every scope whose clearing must remove this state. */
export function scopesOf(state) {
  const { kind, path, user } = state;
  const named = [`url ${path}`, ...groupsOf(state).map((group) => `group ${group}`)];
  const personal = user ? ["all", ...named].map((scope) => within(user, scope)) : [];
  return ["all", `prefix /${kind}`, `prefix ${path}`, ...named, ...personal];
}

/** The scopes that the body of a purge clears. */
export function purgedBy({ all, namespace, groups, urls = [], prefixes = [] }) {
  if (all || (namespace && !groups)) return [within(namespace, "all")];
  return [
    ...(groups ?? []).map((group) => within(namespace, `group ${group}`)),
    ...urls.map((url) => `url ${url}`),
    ...prefixes.map((prefix) => `prefix ${prefix}`),
  ];
}

/** The scopes that a write to `cell` clears, when its response names the groups in `invalidated`. */
export function writtenBy(cell, invalidated) {
  const { clears, groups, clearsEverywhere } = kinds[cell.kind].route;
  const own = [...filled(clears ?? groups, cell), ...invalidated].map((group) => `group ${group}`);
  return [
    ...[`url ${cell.path}`, ...own].map((scope) => within(cell.user, scope)),
    ...filled(clearsEverywhere, cell).map((group) => `group ${group}`),
  ];
}

/** The origin's data. Whatever is cleared is changed first, so an old version is one from before the clear. */
export class Database {
  #latest = 0;
  #versions = new Map(cells.map((cell) => [cell, 0]));
  #used = [];
  #nextId = FIRST_NEW_ID;

  find(path, user) {
    return this.#versions.keys().find((cell) => cell.path === path && cell.user === user);
  }

  /** Lends `use` a cell of the same kind and user as `like`, at a URL that no other step ever names. */
  async withNewCell(like, use) {
    const cell = cellAt(like, String(this.#nextId++));
    this.#versions.set(cell, this.#latest);
    await use(cell);
    if (this.#used.push(cell) > USED_CELLS_KEPT) this.#versions.delete(this.#used.shift());
  }

  stateOf(cell) {
    return { ...cell, version: this.#versions.get(cell) };
  }

  /** Gives a new version to every cell in one of `scopes`. */
  change(scopes) {
    const version = ++this.#latest;
    for (const cell of this.#versions.keys()) {
      if (scopesOf(this.stateOf(cell)).some((scope) => scopes.includes(scope)))
        this.#versions.set(cell, version);
    }
    return { scopes, version };
  }
}
