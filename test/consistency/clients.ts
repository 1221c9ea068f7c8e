// Reads, writes and purges, each judged or recorded as it ends.
import { text as readText } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { ABANDONED_WRITE_MS, LEASE_MS, purgedBy } from "./model.ts";
import { Floors, mixUp, staleness } from "./oracle.ts";
import { ORIGIN_ERROR } from "./origin.ts";

/** Time for a Worker to notice that a client has left. If it clears then and never again, the next read must be later. */
const NOTICE_MS = 150;

export class Clients {
  counts = {};
  violations = [];
  /** Clears that have been answered. */
  #answered = new Floors();
  /** Those that reads must honour: the same, unless a replica lags. */
  #binding = new Floors();
  /** By isolate: its own clears, failed or not, which bind it at once, and only while it lives. */
  #own = new Map();
  /** The last 200 for each cell and language, as a browser would keep it. */
  #copies = new Map();
  #tokens = {};
  #sent = 0;
  /** When the last disaster that can make a clear fail ended. */
  #calmSince = 0;
  #world;

  /** `world` has the scenario `t`, the origin's `database` and `plans`, and perhaps a `replica`. */
  constructor(world) {
    this.#world = world;
    for (const isolate of world.t.isolates) this.forget(isolate);
  }

  forget(isolate) {
    this.#own.set(isolate, new Floors());
  }

  /** Runs a disaster that can make a clear fail or get lost. */
  async endangeringClears(disaster) {
    this.#calmSince = Infinity;
    await disaster();
    this.#calmSince = performance.now();
  }

  count(name) {
    this.counts[name] = (this.counts[name] ?? 0) + 1;
  }

  async read(isolate, cell, { language, conditional, ...plan }) {
    const name = `${cell.path} for ${cell.user ?? "anyone"} in ${language}`;
    const copy = conditional ? this.#copies.get(name) : undefined;
    const headers = { "accept-language": language, ...(copy && { "if-none-match": copy.etag }) };
    const floors = [this.#binding.current, this.#own.get(isolate).current];
    const answered = [this.#answered.current];
    this.count("reads");
    const response = await this.#send(isolate, "GET", cell, headers, plan);
    if (!response) return;

    const { status, text, cacheStatus } = response;
    const blame = (problem) =>
      this.violations.push(`${name}: got ${problem} (${isolate.name}, ${cacheStatus})`);
    if (status === 502 || text === ORIGIN_ERROR) return this.count("origin failures");
    const state = status === 200 ? response.json : status === 304 && copy?.state;
    if (!state) return blame(`${status} ${text.slice(0, 200)}`);
    const problem = mixUp(state, cell, language) ?? staleness(state, floors);
    if (problem) blame(problem);
    else if (staleness(state, answered)) this.count("old within the lag");

    if (status === 304) this.count("not modified");
    else if (response.headers.etag) this.#copies.set(name, { etag: response.headers.etag, state });
    const stale = /soft-purged|stale-\w+-\w+/.exec(cacheStatus)?.[0];
    const other = /collapsed|fwd-status=304|redis-unavailable/.exec(cacheStatus)?.[0];
    this.count(stale ?? other ?? (cacheStatus.includes("; hit") ? "hits" : "misses"));
  }

  /** Resolves to the response, if there was one. */
  async write(isolate, cell, plan) {
    const own = this.#own.get(isolate);
    this.count("writes");
    const response = await this.#send(isolate, "PUT", cell, { "accept-language": "en" }, plan);
    if (!response) return;
    const { status, text, cacheStatus } = response;
    if (status === 500) this.violations.push(`a write to ${cell.path}: got 500 ${text.slice(0, 200)}`);
    const outcome = /clear-failed|overlapped|stored/.exec(cacheStatus)?.[0];
    if (outcome) this.count(`writes ${outcome}`);
    // After a timeout the origin may commit later than the clear.
    if (!plan.change || status === 504) return response;
    if (outcome === "clear-failed")
      own.raise({ ...plan.change, by: "a write of this isolate that could not clear" });
    else
      this.#confirm(own, plan.change, `a write to ${cell.path} (${isolate.name}, ${status}, ${cacheStatus})`);
    return response;
  }

  /**
   * A write whose origin commits at the end of a streamed answer. `meanwhile` runs between the head and the commit,
   * after the client has left if it `leaves`. Resolves to whether it went so, and now binds every read.
   */
  async streamedWrite(isolate, cell, { leaves, reportsProgress, meanwhile }) {
    const own = this.#own.get(isolate);
    const { promise: mayCommit, resolve: commit } = Promise.withResolvers();
    const plan = { stream: { mayCommit, reportsProgress } };
    this.count("writes");
    const response = await this.#send(isolate, "PUT", cell, {}, plan, "open");
    const body = response && readText(response).catch(() => undefined);
    if (response?.statusCode === 500) this.violations.push(`a streamed write to ${cell.path}: got 500`);
    if (response?.statusCode !== 200) return void commit();

    if (leaves) {
      response.destroy();
      await sleep(NOTICE_MS);
    }
    await meanwhile();
    const [inOrder, committedAt] = [!plan.change, performance.now()];
    commit();
    await plan.ended;
    if (leaves) await sleep(ABANDONED_WRITE_MS);
    else if ((await body) === undefined) return void this.count("dropped");

    // The head has gone, so nothing tells a client that the clear at the end failed. In a disaster, assume that it did.
    const cleared = this.#calmSince < committedAt;
    const by = `${leaves ? "an abandoned" : "a"} streamed write to ${cell.path} (${isolate.name})`;
    if (cleared) this.#confirm(own, plan.change, by);
    else own.raise({ ...plan.change, by: "a write of this isolate that could not clear" });
    return cleared && inOrder;
  }

  /** Resolves to whether the purge was confirmed. */
  async purge(isolate, target) {
    const own = this.#own.get(isolate);
    const change = this.#world.database.change(purgedBy(target));
    this.count(target.soft ? "soft purges" : "purges");
    const response = await isolate.purge(target).catch(() => this.count("dropped"));
    if (!response) return;
    if (response.status === 503) this.count("purges unconfirmed");
    else if (response.status !== 200)
      this.violations.push(`a purge: got ${response.status} ${response.text}`);
    else if (!target.soft)
      this.#confirm(own, change, `the purge ${JSON.stringify(target)} (${isolate.name})`);
    return response.status === 200;
  }

  /** `own` are the floors of the isolate that cleared. The others are bound one lease after a replica has the clear. */
  #confirm(own, made, by) {
    const { replica } = this.#world;
    const change = { ...made, by };
    this.#answered.raise(change);
    if (!replica) return this.#binding.raise(change);
    own.raise(change);
    replica.caughtUp().then(() => setTimeout(() => this.#binding.raise(change), LEASE_MS + 5));
  }

  /** Undefined if the client left or the connection broke. By way of `"open"`, it resolves at the head. */
  async #send(isolate, method, cell, headers, plan, way = "send") {
    const { plans } = this.#world;
    const id = String(++this.#sent);
    const signal = plan.leaveMs && AbortSignal.timeout(plan.leaveMs);
    plans.set(id, plan);
    try {
      const all = { ...headers, ...this.#credential(cell), "x-plan": id };
      return await isolate[way](method, cell.path, { headers: all, signal });
    } catch {
      this.count(signal?.aborted ? "left" : "dropped");
    } finally {
      // A background refresh reaches the origin after its request has been answered.
      plans.delete(String(id - 2000));
    }
  }

  #credential({ kind, user }) {
    if (!user) return {};
    if (kind === "account") return { "x-key": `key-of-${user}` };
    this.#tokens[user] ??= this.#world.t.jwt({ sub: user }, { expiresIn: 7 * 24 * 3600 });
    return { authorization: `Bearer ${this.#tokens[user]}` };
  }
}
