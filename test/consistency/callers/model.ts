// Users, tenants and sessions, and what the manual says a caller may read. Nothing here comes from src.
export const TENANTS = ["acme", "labs", "zeta"];
const USERS = ["ann", "bob", "cy", "di", "ed", "flo"];

export const config = {
  identity: [
    { cookie: "sid", lookup: "/me", user: "user", tenant: "tenant", ttl: "1h" },
    { header: "authorization", tenant: "tenant" },
  ],
  routes: [
    { path: "/user/*", namespace: "user", ttl: "1h" },
    { path: "/tenant/*", namespace: "tenant", ttl: "1h" },
  ],
  // A clear that times out binds only its own isolate. The other history covers that.
  redisTimeout: "30s",
  collapseTimeout: "500ms",
  log: { sample: 0 },
};

/** Where a session is, other than in a tenant. */
export const [NO_TENANT, SIGNED_OUT] = [null, "signed out"];

/** One credential. A token stays where it was issued. */
class Session {
  /** The last of `places` that a write's answer has confirmed. */
  confirmed = 0;

  constructor(id, user, kind, place) {
    Object.assign(this, { id, user, kind, places: [place] });
  }

  get place() {
    return this.places.at(-1);
  }

  get settled() {
    return this.confirmed === this.places.length - 1;
  }

  /** Returns the function to call once the write that moved it has been answered. */
  move(place) {
    const index = this.places.push(place) - 1;
    return () => {
      this.confirmed = Math.max(this.confirmed, index);
    };
  }
}

export class World {
  sessions = new Map();
  /** By user or tenant: the version at the origin, and the last one that an answer has confirmed. */
  versions = {};
  floors = {};

  /** Each user has two devices with a cookie and one with a token. */
  devices = USERS.flatMap((user, index) =>
    ["cookie", "cookie", "token"].map((kind, nth) => ({
      session: this.signIn(user, kind, TENANTS[(index + (nth >> 1)) % TENANTS.length]),
      writing: false,
    })),
  );

  signIn(user, kind, place) {
    const id = `s${this.sessions.size}`;
    return this.sessions.set(id, new Session(id, user, kind, place)).get(id);
  }

  /** Changes a user's or a tenant's data. Returns the function to call once that write has been answered. */
  change(name) {
    const version = (this.versions[name] ?? 0) + 1;
    this.versions[name] = version;
    return () => {
      this.floors[name] = Math.max(this.floors[name] ?? 0, version);
    };
  }

  /** The origin's answer. One on a user's route shows their tenant's data too. */
  read({ id, user, place }, path) {
    const shared = path.startsWith("/tenant/");
    if (place === SIGNED_OUT) return { status: 401 };
    if (place === NO_TENANT && shared) return { status: 403 };
    const names = [shared ? NO_TENANT : user, place].filter(Boolean);
    const versions = Object.fromEntries(names.map((name) => [name, this.versions[name] ?? 0]));
    return { status: 200, body: JSON.stringify({ path, session: shared ? undefined : id, place, versions }) };
  }

  /** Call it as a read begins. Returns the function that says what is wrong with its response, if anything is. */
  judge(session, path) {
    const [floors, from] = [{ ...this.floors }, session.confirmed];
    return ({ status, text }) => {
      const places = session.places.slice(from);
      const state = status === 200 ? JSON.parse(text) : {};
      const place = { 200: state.place, 401: SIGNED_OUT, 403: NO_TENANT }[status];
      if (!places.includes(place)) return `${status} ${text}, while in ${places.map(String).join(" or ")}`;
      if (status !== 200) return;
      if (state.path !== path) return `the body of ${state.path}`;
      if (path.startsWith("/user/") && state.session !== session.id) return `the data of ${state.session}`;
      const [name, version] = Object.entries(state.versions).find(([one, seen]) => seen < floors[one]) ?? [];
      return name && `version ${version} of ${name}, after ${floors[name]} was confirmed`;
    };
  }
}
