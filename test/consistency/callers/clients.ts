// The reads, writes and purges that go to the Worker, and the keys that Redis loses. A read is judged as it ends.
import { disasters } from "../chaos.ts";
import { World } from "./model.ts";
import { cookieOf, credentialIn, scriptedOrigin } from "./origin.ts";

const KEPT_EVENTS = 10_000;
const TRAIL_EVENTS = 100;
const DAY = 24 * 60 * 60;

const isHit = ({ cacheStatus }) => cacheStatus.includes("; hit");

export class Clients {
  world = new World();
  counts = {};
  violations = [];
  /** What led up to the first violation, in order. */
  trail = [];
  #events = [];
  #plans = new Map();
  #sent = 0;
  #tokens = new WeakMap();
  #firstIssuedAt = Math.floor(Date.now() / 1000) - DAY;
  /** What may take a bystander's entry: a loss of `keys`, or a write that clears all `users` for want of a name. */
  #upsets = { keys: { begun: 0, ended: 0 }, users: { begun: 0, ended: 0 } };

  origin = scriptedOrigin(this.world, this.#plans, (text) => this.note(text));

  /** `t` is the scenario, whose origin is the one above. */
  connect(t) {
    this.t = t;
  }

  count(name) {
    this.counts[name] = (this.counts[name] ?? 0) + 1;
  }

  note(text) {
    if (this.#events.push([performance.now(), text]) > 2 * KEPT_EVENTS) this.#events.splice(0, KEPT_EVENTS);
  }

  /** The trail has all that Redis lost, and the events that name one of `subjects` or, if they are few, their sessions. */
  violation(text, subjects) {
    if (this.violations.push(text) > 1) return;
    const about = (names) => {
      const pattern = new RegExp(`(${names.join("|")})(?![\\w/-])`);
      const since = this.#events.findIndex(([, event]) => pattern.test(event));
      return this.#events
        .slice(since)
        .filter(([, event]) => pattern.test(event) || event.startsWith("redis"));
    };
    const sessions = new Set(about(subjects).flatMap(([, event]) => event.match(/\bs\d+/g) ?? []));
    const now = performance.now();
    this.trail = about(sessions.size <= 4 ? [...subjects, ...sessions] : subjects)
      .slice(-TRAIL_EVENTS)
      .map(([at, event]) => `${(at - now).toFixed(0).padStart(6)} ms  ${event}`);
  }

  /** Of two generations of a token, the later has the later `iat`, or the same and a later `exp`. */
  #credential(session, generation) {
    if (session.kind !== "token") return { cookie: cookieOf(session, generation) };
    const tokens = this.#tokens.get(session) ?? this.#tokens.set(session, []).get(session);
    tokens[generation] ??= this.t.jwt({
      sub: session.user,
      tenant: session.place,
      sid: session.id,
      jti: String(generation),
      iat: this.#firstIssuedAt + (generation >> 1),
      exp: this.#firstIssuedAt + 30 * DAY + (generation % 2),
    });
    return { authorization: `Bearer ${tokens[generation]}` };
  }

  /** `choice` is a tenant, named in the header `X-Org` or, with `inCookie`, in the cookie `org`. */
  async #send(isolate, session, method, path, { generation = session.held, choice, inCookie }, plan) {
    const id = `${++this.#sent}.${generation}`;
    const headers = {
      ...this.#credential(session, generation),
      "x-request-id": id,
      "user-agent": isolate.name,
    };
    if (choice && inCookie) headers.cookie += `; org=${choice}`;
    else if (choice) headers["x-org"] = choice;
    const chosen = choice ? ` choosing ${choice} by ${inCookie ? "cookie" : "header"}` : "";
    const request = `${method} ${path} by ${session.id}.${generation}${chosen} at ${isolate.name}`;
    this.note(`#${this.#sent} ${request}`);
    this.#plans.set(id, plan);
    const response = await isolate.send(method, path, { headers });
    this.#plans.delete(id);
    const line = response.headers["set-cookie"]?.at(-1);
    this.note(
      `#${Number.parseInt(id, 10)} ${request}: ${response.status} (${response.cacheStatus}) ${line ?? ""}`,
    );
    // Only a renewal of the value it holds is kept, so each value that a client sends descends from all its earlier ones.
    const given = credentialIn(line);
    if (given.id === session.id && generation === session.held) session.held = given.generation;
    return Object.assign(response, { request });
  }

  /** The origin runs `before()`, reads its data, runs `after()` and answers. Resolves to whether it was a hit. */
  async read(isolate, session, path, { before, after, ...sent } = {}) {
    const judge = this.world.judge(session, path, { generation: session.held, ...sent });
    const response = await this.#send(isolate, session, "GET", path, sent, { before, after });
    const problem = judge(response);
    if (problem)
      this.violation(`${response.request}: got ${problem} (${response.cacheStatus})`, [session.id, path]);
    this.count("reads");
    if (isHit(response)) {
      this.count("hits");
      this.count(`${path.split("/")[1]} hits by ${session.rolls ? "rolling cookie" : session.kind}`);
    }
    return isHit(response);
  }

  /** Resolves to whether it was a hit. */
  async readPublic(isolate, path) {
    const response = await isolate.get(path);
    this.note(`GET ${path} at ${isolate.name}: ${response.status} (${response.cacheStatus})`);
    if (response.text !== path)
      this.violation(`GET ${path}: got ${response.status} ${response.text}`, [path]);
    this.count("reads");
    if (isHit(response)) this.count("hits");
    return isHit(response);
  }

  /**
   * `commit(author)` changes the world and returns the functions that confirm its changes, or nothing to refuse with a
   * 409. By default it changes the data of its user and tenant. `meanwhile()` runs between that and the `answer`, which
   * for a PUT is what a GET would get. Resolves to whether it committed.
   */
  async write(isolate, session, options = {}) {
    const { method = "POST", path = "/write", answer, meanwhile, ...sent } = options;
    const { commit = (author) => [this.world.change(author)] } = options;
    let confirmations = null;
    let expected = 200;
    const response = await this.#send(isolate, session, method, path, sent, {
      commit: (read) => {
        confirmations = commit(session.seenAs(sent.choice));
        const result = !confirmations
          ? { status: 409 }
          : method === "PUT"
            ? read()
            : { status: 200, ...answer };
        expected = result.status;
        return result;
      },
      after: () => confirmations && meanwhile?.(),
    });
    const { status, cacheStatus, request } = response;
    if (status !== expected || cacheStatus.includes("clear-failed"))
      this.violation(`${request}: got ${status} (${cacheStatus})`, [session.id]);
    for (const confirm of confirmations ?? []) confirm();
    this.count("writes");
    if (method === "PUT" && cacheStatus.includes("; stored")) this.count("writes stored");
    return Boolean(confirmations);
  }

  async purge(isolate, session) {
    const { status } = await isolate.purge({ namespace: session.user });
    this.note(`purge of ${session.user}, the user of ${session.id}: ${status}`);
    if (status !== 200) this.violation(`a purge: got ${status}`, [session.id]);
    this.count("purges");
  }

  async upsetting(kind, work) {
    this.#upsets[kind].begun++;
    await work();
    this.#upsets[kind].ended++;
  }

  /** Returns the function that says whether no upset of these kinds has been under way since. */
  calm(...kinds) {
    const ended = kinds.map((kind) => this.#upsets[kind].ended);
    return () => kinds.every((kind, index) => this.#upsets[kind].begun === ended[index]);
  }

  /** `name` is "eviction" or "flush". */
  async lose(name, roll) {
    await this.upsetting("keys", () => disasters[name](this, roll));
    this.note(`redis: ${name}`);
    this.count(name);
  }

  /**
   * Returns the function that evicts in the middle of a race. It mostly takes just the keys that are new since this
   * call, such as what a write has left for others to see, and so spares what the race began with.
   */
  async evictor(roll) {
    const { redis } = this.t;
    const old = roll.chance(0.7) && new Set(await redis.keys("*"));
    return async () => {
      this.count("evictions within a race");
      if (!old) return this.lose("eviction", roll);
      const young = (await redis.keys("*")).filter((key) => !old.has(key));
      if (young.length > 0) await this.upsetting("keys", () => redis.del(young));
      this.note("redis: eviction of the newest keys");
    };
  }
}
