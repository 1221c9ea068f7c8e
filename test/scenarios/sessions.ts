// A scripted app with sessions, tenants and a lookup, for tests of `identity`.
import { scenario } from "../support/scenario.ts";
import { isHit } from "./fixtures.ts";
import { patient } from "./traffic.ts";

export const BY_COOKIE = { cookie: "sid", lookup: "/me", user: "user.id", tenant: "org" };

export const NO_TENANT = { ...BY_COOKIE, tenant: undefined };

export const ROUTES = [
  { path: "/auth/*", bypass: true },
  { path: "/team/*", namespace: "tenant", ttl: "1h" },
  { path: "/api/*", namespace: "user", ttl: "1h" },
];

export const as = (sid, more) => ({ cookie: `theme=dark; sid=${sid}`, ...more });

/**
 * `app.sessions` maps a cookie to its user and tenant. `app.lookup(req, answer)` and `app.write(req)` can be replaced.
 * A read says whose it is, and which call of the origin it was.
 */
export async function sessionApp({
  identity = BY_COOKIE,
  routes = ROUTES,
  top,
  start = scenario,
  ...options
} = {}) {
  const app = {
    sessions: {
      laptop: { user: "ann", org: "acme" },
      phone: { user: "ann", org: "acme" },
      bob: { user: "bob", org: "acme" },
      cy: { user: "cy", org: "zeta" },
    },
    lookups: 0,
    lookup: (_, answer) => answer,
    write: () => "written",
    read: (_, answer) => answer,
  };
  function origin(req, res) {
    const session = app.sessions[/\bsid=([^;]*)/.exec(req.headers.cookie ?? "")?.[1]];
    if (req.url === "/me") {
      app.lookups++;
      const body = JSON.stringify(
        session ? { user: { id: session.user, email: "a@secret.test" }, org: session.org } : null,
      );
      return app.lookup(req, { body }, res);
    }
    if (req.method !== "GET") return app.write(req, res);
    const known = session || req.headers.authorization;
    return app.read(req, known ? { body: `${session?.user} in ${session?.org} #${req.n}` } : { status: 401 });
  }
  const t = await start({ config: { identity, routes, ...patient, ...top }, origin, ...options });

  async function read(headers, path = "/api/notes", isolate = t.a) {
    const response = await isolate.get(path, headers);
    await t.settled();
    return response;
  }
  /** Fills each caller's entry, and returns a function that names those that have been cleared since. */
  async function warm(callers, path) {
    async function cleared() {
      const names = [];
      for (const [name, headers] of Object.entries(callers))
        if (!isHit(await read(headers, path))) names.push(name);
      return names;
    }
    await cleared();
    return cleared;
  }
  const everybody = () => warm(Object.fromEntries(Object.keys(app.sessions).map((sid) => [sid, as(sid)])));
  const write = (headers, path = "/api/notes", isolate = t.b) => isolate.send("POST", path, { headers });

  /** A client that keeps the cookies that it is given, and whose requests go to the isolates in turn. */
  function browser(sid, more) {
    const cookies = { sid, ...more };
    let sent = 0;
    async function send(method, path) {
      const cookie = Object.entries(cookies)
        .map((pair) => pair.join("="))
        .join("; ");
      const response = await t.isolates[sent++ % t.isolates.length].send(method, path, {
        headers: { cookie },
      });
      for (const line of response.headers["set-cookie"] ?? []) {
        const [name, value] = line.split(/[=;]/);
        cookies[name] = value;
      }
      await t.settled();
      return response;
    }
    return { cookies, send, get: (path) => send("GET", path) };
  }
  return { t, app, read, write, warm, everybody, browser };
}
