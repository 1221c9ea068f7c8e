// Users, tenants and sessions, and what the manual says a caller may read. Nothing here comes from src.
export const TENANTS = ["acme", "labs", "zeta"];
const USERS = ["ann", "bob", "cy", "di", "ed", "flo"];

/** The origin forgets the oldest sessions beyond this many. Their steps have long ended. */
const MAX_SESSIONS = 10_000;

/** The life of an entry below `/tenant/brief/`. */
export const BRIEF_MS = 1000;

const routesOf = (namespace) =>
  [
    { path: `/${namespace}/plain/*` },
    { path: `/${namespace}/doc/*`, setCookie: "strip", writeThrough: true },
    { path: `/${namespace}/draft/*`, setCookie: "strip", writeThrough: true, clears: [] },
    { path: `/${namespace}/*`, setCookie: "strip" },
  ].map((route) => ({ ...route, namespace, ttl: "1h" }));

export const config = {
  identity: [
    { cookie: "sid", lookup: "/me", user: "user", tenant: "tenant", ttl: "1h" },
    { cookie: "solo", lookup: "/me", user: "user", ttl: "1h" },
    { header: "authorization", tenant: "tenant" },
  ],
  routes: [
    { path: "/auth/*", bypass: true },
    { path: "/public/*", ttl: "1h" },
    { path: "/tenant/brief/*", namespace: "tenant", ttl: `${BRIEF_MS}ms` },
    ...routesOf("user"),
    ...routesOf("tenant"),
  ],
  // A clear that times out binds only its own isolate. The other history covers that.
  redisTimeout: "30s",
  collapseTimeout: "500ms",
  log: { sample: 0 },
};

/** The cookie of each kind of session but "token". A "solo" session is never in a tenant. */
export const COOKIES = { cookie: "sid", solo: "solo" };

/** Where a session is, other than in a tenant. */
export const [NO_TENANT, SIGNED_OUT] = [null, "signed out"];

/**
 * One sign-in. Its credential has generations: the values of a cookie that is renewed, or tokens with the same lasting
 * claims. A token stays where it was issued.
 */
class Session {
  /** The last of `states` that the answer to a write or a purge has confirmed. */
  confirmed = 0;
  /** The generation that the client holds, and the last one that the origin gave out. */
  held = 0;
  issued = 0;
  /** The origin refuses the generations below `oldest`. For those below `revoked`, a write's answer has confirmed it. */
  oldest = 0;
  revoked = 0;
  /** The tenants that a request may choose by a cookie or a header. */
  memberOf = [];
  /** Every response renews the cookie, and the old values stay good. */
  rolls = false;
  /** The next response renews the cookie, and the old values are refused. */
  swapDue = false;
  /** Once it has signed out, the lookup answers with a redirect in place of a 401. */
  redirects = false;
  /** `{ how, times, via }`: how its next lookups fail. With `via`, only those of that isolate do. */
  fault = undefined;
  writing = false;

  constructor(id, kind, state, traits) {
    Object.assign(this, { id, kind, states: [state] }, traits);
  }

  get user() {
    return this.states.at(-1).user;
  }

  get place() {
    return this.states.at(-1).place;
  }

  get settled() {
    return this.confirmed === this.states.length - 1;
  }

  /** Whom the origin takes a request for, if it has chosen the tenant `choice`. */
  seenAs(choice, state = this.states.at(-1)) {
    if (!choice || state.place === SIGNED_OUT) return state;
    return { ...state, place: this.memberOf.includes(choice) ? choice : NO_TENANT };
  }

  /** Revokes every generation so far. Returns the function to call once that write has been answered. */
  revoke() {
    const oldest = this.issued + 1;
    this.oldest = oldest;
    return () => {
      this.revoked = oldest;
    };
  }
}

export class World {
  sessions = new Map();
  #signIns = 0;
  /** By user or tenant: the version at the origin, and the last one that an answer has confirmed. */
  #versions = {};
  /** Replaced, never changed, so that a read keeps the one from when it began. */
  #floors = {};

  /** The crowd. Each user has two devices with a cookie and one with a token, and some have a fourth. */
  devices = USERS.flatMap((user, index) => {
    const [home, other] = [0, 1].map((nth) => TENANTS[(index + nth) % TENANTS.length]);
    const memberOf = [home, other];
    return [
      this.signIn(user, "cookie", home, { memberOf }),
      this.signIn(user, "cookie", home, { memberOf, redirects: true, rolls: index % 3 === 0 }),
      this.signIn(user, "token", other),
      ...(index % 3 === 1 ? [this.signIn(user, "solo", NO_TENANT)] : []),
    ].map((session) => ({ session }));
  });

  signIn(user, kind, place, traits) {
    const session = new Session(`s${this.#signIns++}`, kind, { user, place }, traits);
    this.sessions.set(session.id, session);
    for (const [id, old] of this.sessions) {
      if (this.sessions.size <= MAX_SESSIONS) break;
      if (!this.devices.some((device) => device.session === old)) this.sessions.delete(id);
    }
    return session;
  }

  /** Gives a session another `place` or `user`. Returns the function to call once the Worker has answered for that. */
  move(session, change) {
    const { user, place } = session;
    const index = session.states.push({ user, place, ...change, floors: this.#floors }) - 1;
    return () => {
      session.confirmed = Math.max(session.confirmed, index);
    };
  }

  /** Changes the data of a user and of a tenant. Returns the function to call once that write has been answered. */
  change({ user, place }) {
    const names = [user, place].filter(Boolean);
    for (const name of names) this.#versions[name] = (this.#versions[name] ?? 0) + 1;
    const versions = this.#versionsOf(names);
    return () => {
      this.#floors = { ...this.#floors };
      for (const name of names) this.#floors[name] = Math.max(this.#floors[name] ?? 0, versions[name]);
    };
  }

  #versionsOf(names) {
    return Object.fromEntries(names.map((name) => [name, this.#versions[name] ?? 0]));
  }

  /** The origin's answer to a client that sent the generation `by`. On a user's route it shows their tenant's data too. */
  read(session, path, { choice, by }) {
    const { user, place } = session.seenAs(choice);
    const shared = path.startsWith("/tenant/");
    if (place === SIGNED_OUT) return { status: 401 };
    if (place === NO_TENANT && shared) return { status: 403 };
    const own = shared ? {} : { user, session: session.id, by };
    const versions = this.#versionsOf([own.user, place].filter(Boolean));
    return { status: 200, body: JSON.stringify({ path, place, ...own, versions }) };
  }

  /** Call it as a read begins. Returns the function that says what is wrong with its response, if anything is. */
  judge(session, path, { choice, generation }) {
    const [floors, { confirmed, held, revoked }] = [this.#floors, session];
    const shared = path.startsWith("/tenant/");
    return ({ status, text }) => {
      // A client that has kept every cookie it was sent is never refused for having an old one.
      const mayBeRefused = generation < session.oldest && (session.kind === "token" || generation < held);
      if (status === 401 && mayBeRefused) return;
      // A revoked token reads its tenant's entries until it expires.
      if (generation < revoked && !shared) return `${status} ${text}, with a revoked token`;

      const body = status === 200 ? JSON.parse(text) : {};
      const place = { 200: body.place, 401: SIGNED_OUT, 403: NO_TENANT }[status];
      const states = session.states.slice(confirmed).map((state) => session.seenAs(choice, state));
      const state = states.find((one) => one.place === place && (body.user ?? one.user) === one.user);
      if (!state)
        return `${status} ${text}, while ${states.map((one) => `${one.user} in ${one.place}`).join(" or ")}`;
      if (status !== 200) return;
      if (body.path !== path) return `the body of ${body.path}`;
      if (!shared && body.session !== session.id) return `the data of ${body.session}`;
      if (body.by > generation) return `what generation ${body.by} of its credential had filled`;

      // Until the Worker learns of a move, it keeps the session's own entries under the old names. So what was
      // written under the new ones since the move has not cleared them.
      const isNews = (name) => !shared && name !== states[0].user && name !== states[0].place;
      for (const [name, version] of Object.entries(body.versions)) {
        const floor = Math.min(floors[name] ?? 0, isNews(name) ? (state.floors[name] ?? 0) : Infinity);
        if (version < floor) return `version ${version} of ${name}, after ${floor} was confirmed`;
      }
    };
  }
}
