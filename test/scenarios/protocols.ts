// A scripted GraphQL and tRPC origin with sessions, shared by the tests of one file or `describe`.
import { createHash } from "node:crypto";
import { beforeEach } from "vitest";
import { bearer, isHit } from "./fixtures.ts";
import { as, BY_COOKIE } from "./sessions.ts";
import { patient, sharedScenario } from "./traffic.ts";

export const JSON_TYPE = { "content-type": "application/json" };
export const EVERYBODY = ["ann", "bob", "cy"];
const TENANTS = { ann: "acme", bob: "acme", cy: "zeta" };

/** Each kind of route, with those whose entries a plain write by Ann clears. */
export const KINDS = [
  { kind: "user", namespace: "user", reached: ["ann", "bob"] },
  { kind: "tenant", namespace: "tenant", reached: ["ann", "bob"] },
  { kind: "claim", namespace: { claim: "sub" }, reached: ["ann"] },
  { kind: "public", namespace: "public", reached: EVERYBODY },
  { kind: "none", namespace: undefined, reached: EVERYBODY },
];

/** A route of each kind, at `/<kind><path>`. */
export const ofEachKind = (path, fields) =>
  KINDS.map(({ kind, namespace }) => ({ path: `/${kind}${path}`, namespace, ttl: "1h", ...fields }));

// A request is `{ method, path, headers, body }`.
export const get = (path, headers) => ({ method: "GET", path, headers });

export function post(path, payload, headers) {
  const body = typeof payload === "string" ? payload : JSON.stringify(payload);
  return { method: "POST", path, headers: { ...JSON_TYPE, ...headers }, body };
}

/** GraphQL's parameters in the query string. */
export function byGet(path, params) {
  const asText = (value) => (typeof value === "string" ? value : JSON.stringify(value));
  return get(`${path}?${new URLSearchParams(Object.entries(params).map(([k, v]) => [k, asText(v)]))}`);
}

export const sha256 = (text) => createHash("sha256").update(text).digest("hex");

export const hashOf = (document) => ({
  extensions: { persistedQuery: { version: 1, sha256Hash: sha256(document) } },
});

/** A success that says which call it was, and whose cookie came with it. */
function success({ url, body, n }, sid) {
  const isTrpc = url.includes("/trpc/");
  const data = { n, sid };
  const result = isTrpc ? { result: { data } } : { data };
  const isBatch = isTrpc ? url.includes("batch=1") : String(body).startsWith("[");
  return { headers: JSON_TYPE, body: JSON.stringify(isBatch ? [result] : result) };
}

export function protocolApp(routes, { top, ...options } = {}) {
  let script = null;
  let calls = 0;
  function origin(req, res) {
    const sid = /\bsid=([^;]*)/.exec(req.headers.cookie ?? "")?.[1];
    if (req.url === "/me") return JSON.stringify({ user: { id: sid }, org: TENANTS[sid] });
    calls++;
    const next = script;
    script = null;
    return next ? next(req, res) : success(req, sid);
  }
  const config = { identity: BY_COOKIE, routes, ...patient, ...top };
  const t = sharedScenario({ config, origin, ...options });
  beforeEach(() => {
    script = null;
    t.gateway.intercept = undefined;
  });

  /** `who` signs in as the route expects, and not at all where it has no namespace. */
  function optionsOf({ path, headers, body }, who) {
    const kind = path.split("/")[1].toLowerCase();
    const credential = kind === "claim" ? bearer(t.jwt({ sub: who, exp: 4e9 })) : as(who);
    return { headers: { ...(who && kind !== "none" && credential), ...headers }, body };
  }

  /** The answer, with the number of `calls` that it took besides lookups. */
  async function send(request, who = "ann", isolate = t.a) {
    const before = calls;
    const response = await isolate.send(request.method, request.path, optionsOf(request, who));
    if (!isHit(response)) await t.settled();
    return Object.assign(response, { calls: calls - before });
  }

  /** Fills each of `reads`, `[request, who]` by name, and returns a function that names those that changed since. */
  async function warm(reads) {
    const bodies = {};
    async function changed() {
      const names = [];
      for (const [name, [request, who]] of Object.entries(reads)) {
        const { text } = await send(request, who);
        if (text !== bodies[name]) names.push(name);
        bodies[name] = text;
      }
      return names;
    }
    await changed();
    return changed;
  }

  return {
    t,
    send,
    warm,
    /** From the isolate that has not read. */
    write: (request, who) => send(request, who, t.b),
    /** The answer's head, with its body as a stream. */
    open: (request, isolate = t.a) => isolate.open(request.method, request.path, optionsOf(request, "ann")),
    warmAll: (request) => warm(Object.fromEntries(EVERYBODY.map((who) => [who, [request, who]]))),
    /** Scripts the next call that is not a lookup, with an answer or an origin's handler. */
    next(answer) {
      script = typeof answer === "function" ? answer : () => ({ headers: JSON_TYPE, ...answer });
    },
  };
}

/** Reads a body piece by piece. `until(text)` resolves once that has arrived, and `rest()` to all of it. */
export function pieces(response) {
  const chunks = response[Symbol.asyncIterator]();
  let text = "";
  async function until(wanted) {
    while (wanted === undefined || !text.includes(wanted)) {
      const { done, value } = await chunks.next();
      if (done && wanted !== undefined) throw new Error(`The body ended without ${wanted}: ${text}`);
      if (done) break;
      text += value;
    }
    return text;
  }
  return { until, rest: () => until() };
}
