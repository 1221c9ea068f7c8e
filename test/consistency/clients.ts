// Reads, writes and purges, each judged or recorded as it ends.
import { purgedBy } from "./model.ts";
import { Floors, mixUp, staleness } from "./oracle.ts";
import { ORIGIN_ERROR } from "./origin.ts";

export class Clients {
  counts = {};
  violations = [];
  /** Clears that have been answered. */
  #answered = new Floors();
  /** Those that reads must honour: the same, unless a replica lags. */
  #binding = new Floors();
  /** By isolate: the clears that it reported as failed, which bind it alone, and only while it lives. */
  #own = new Map();
  /** The last 200 for each cell and language, as a browser would keep it. */
  #copies = new Map();
  #tokens = {};
  #sent = 0;
  #world;

  /** `world` has the scenario `t`, the origin's `database` and `plans`, and perhaps a `replica`. */
  constructor(world) {
    this.#world = world;
    for (const isolate of world.t.isolates) this.forget(isolate);
  }

  forget(isolate) {
    this.#own.set(isolate, new Floors());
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
    if (!plan.change || status === 504) return;
    if (outcome !== "clear-failed") this.#confirm(plan.change);
    // Once its retry has landed, the isolate trusts Redis again, and so a replica that has not seen the retry.
    else if (!this.#world.replica) own.raise(plan.change);
  }

  async purge(isolate, target) {
    const change = this.#world.database.change(purgedBy(target));
    this.count(target.soft ? "soft purges" : "purges");
    const response = await isolate.purge(target).catch(() => this.count("dropped"));
    if (!response) return;
    if (response.status === 503) this.count("purges unconfirmed");
    else if (response.status !== 200)
      this.violations.push(`a purge: got ${response.status} ${response.text}`);
    else if (!target.soft) this.#confirm(change);
  }

  #confirm(change) {
    const { replica } = this.#world;
    this.#answered.raise(change);
    if (replica) replica.afterCatchingUp(() => this.#binding.raise(change));
    else this.#binding.raise(change);
  }

  /** Undefined if the client left or the connection broke. */
  async #send(isolate, method, cell, headers, plan) {
    const { plans } = this.#world;
    const id = String(++this.#sent);
    const signal = plan.leaveMs && AbortSignal.timeout(plan.leaveMs);
    plans.set(id, plan);
    try {
      const all = { ...headers, ...this.#credential(cell), "x-plan": id };
      return await isolate.send(method, cell.path, { headers: all, signal });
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
