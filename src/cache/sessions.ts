// Keeps the answers of identity lookups. Each is stamped like an entry of its user and tenants, so that whatever
// clears those, a sign-out or a removal from a tenant, also ends the trust in it.
import { type Names, namespacesOf } from "../identity/identity.ts";
import { alreadyLogged } from "../store/breaker.ts";
import { decodeSession, encodeSession, type Session } from "../store/session-format.ts";
import { type Snapshot, STAMPS_ONLY } from "../store/shared-reads.ts";
import { Pipeline } from "../store/store.ts";
import { BoundedMap, recentMap } from "../util/bounded-map.ts";
import { Broadcast } from "../util/broadcast.ts";
import { type Defer, tick } from "../util/time.ts";
import { MB, MINUTE, SECOND } from "../util/units.ts";
import type { Engine } from "./engine.ts";
import { ALL, type Scope } from "./key/scopes.ts";
import { type Tokens, type Values, validity } from "./purge/stamps.ts";

/** One request's question of who it is from. */
export interface SessionQuery {
  /** A digest of all that the lookup is sent and may go by. */
  id: string;
  /** A digest of the identity's own credential alone, whatever else a request sends with it. */
  credential: string;
  /** A digest of the cookies that `id` leaves out. */
  cookies(): string;
  /** Trust only an answer that was given for those very cookies. */
  exact?: boolean;
  ttlMs: number;
  /** `nextId`: the id of the client's next request, once it has the answer's cookies. */
  lookUp(): Promise<{ names: Names | null | undefined; setCookie: string[]; nextId: string }>;
  defer: Defer;
}

export interface Resolved {
  /** Undefined if the lookup failed. */
  session: Session | undefined;
  /** For the client, if the origin was asked. */
  setCookie: string[];
  /** The answer was the origin's at some moment after this tick. */
  asOf: number;
  /** The origin has just been asked, and the answer is no stored one. */
  asked?: boolean;
  /** The stamp that this session's own writes clear, as it was before the answer. */
  ownStamp?: [key: string, token: string | null | undefined];
}

/** How long an answer outlives the trust in it, to say which stamps the next lookup should take. */
const REMEMBERED_MS = 15 * MINUTE;

/** Longer than a lookup with its round trips to Redis. */
const SHARED_FOR_MS = 8 * SECOND;

export class Sessions {
  readonly #engine: Engine;
  readonly #stampLifeMs: number;
  readonly #known = new BoundedMap<Session>({ maxEntries: 10_000, maxBytes: 6 * MB, policy: "lru" });
  readonly #running = recentMap<{ result: Broadcast<Resolved | Error>; deadline: number }>(5000);

  /** `stampLifeMs`: the life of the entries that will share a session's stamps. */
  constructor(engine: Engine, stampLifeMs: number) {
    this.#engine = engine;
    this.#stampLifeMs = stampLifeMs;
  }

  /** The last answer, which may no longer hold. Rejects with a `StoreError`. */
  async last({ id, defer }: SessionQuery): Promise<Session | undefined> {
    const known = this.#known.get(id);
    if (known) return known;
    const key = this.#engine.keys.session(id);
    const stored = decodeSession((await this.#engine.reads.read(STAMPS_ONLY, [key], defer)).values.get(key));
    if (stored && !this.#known.peek(id)) this.#remember(id, stored);
    return stored;
  }

  /** Whether `values`, read after a request arrived, let that request trust `session`. */
  holds(session: Session, { ttlMs, exact, cookies }: SessionQuery, values: Values): boolean {
    return (
      session.stamps.length > 0 &&
      Date.now() < session.askedAt + ttlMs &&
      (!exact || session.cookies === cookies()) &&
      validity(session, values, this.#engine.purger.uncleared) === "current"
    );
  }

  /**
   * An answer that held at some moment after this call. Concurrent callers share one lookup. `anew`: ask the origin,
   * even if the last answer is still trusted. Rejects with a `StoreError`.
   */
  async current(query: SessionQuery, anew = false): Promise<Resolved> {
    const calledAt = tick();
    for (let waits = 0; waits < 2 && !anew; waits++) {
      const running = this.#running.get(query.id);
      const result = running && (await running.result.wait(running.deadline - Date.now()));
      if (!result) break;
      if (result instanceof Error) throw result;
      // The origin answered the shared lookup, a sign-out ran, and then this request came: only the stamps show that.
      const { session, asOf } = result;
      if (
        !session ||
        (asOf > calledAt && !query.exact) ||
        this.holds(session, query, (await this.#check(session, query)).values)
      )
        return result;
    }
    return this.#lead(query, anew);
  }

  /**
   * Whether this session has made a write since `resolved`. A lookup renews the cookie, the request that caused it is
   * slow, and the client signs out meanwhile: that request's response must not hand it the renewed cookie.
   */
  async overtaken({ ownStamp }: Resolved): Promise<boolean> {
    if (!ownStamp) return false;
    const [key, token] = ownStamp;
    const pipeline = new Pipeline();
    const read = pipeline.read([key], true);
    // Without Redis there is no telling, and a session whose cookie has rotated would be lost.
    return pipeline.send(this.#engine.store).then(
      () => read().get(key) !== token,
      (error) => alreadyLogged(error) ?? false,
    );
  }

  /** Lets a reissued cookie keep the old one's entries, if a lookup then names the same holder. Rejects with a `StoreError`. */
  async handOver(query: SessionQuery, nextId: string): Promise<void> {
    const last = await this.last(query);
    if (last?.names && nextId !== query.id) this.#store(query, [nextId], { ...last, stamps: [] });
  }

  #check({ stamps }: Session, { defer }: SessionQuery): Promise<Pick<Snapshot, "values">> {
    const keys = stamps.map(([key]) => key);
    return keys.length > 0
      ? this.#engine.reads.read(STAMPS_ONLY, keys, defer)
      : Promise.resolve({ values: new Map() });
  }

  #lead(query: SessionQuery, anew: boolean): Promise<Resolved> {
    const running = { result: new Broadcast<Resolved | Error>(), deadline: Date.now() + SHARED_FOR_MS };
    this.#running.set(query.id, running);
    const work = this.#resolve(query, anew);
    const share = (result: Resolved | Error) => {
      if (this.#running.peek(query.id) === running) this.#running.delete(query.id);
      running.result.send(result);
    };
    query.defer(work.then(share, share));
    return work;
  }

  async #resolve(query: SessionQuery, anew: boolean): Promise<Resolved> {
    const { keys, reads } = this.#engine;
    const own = this.#known.peek(query.id);
    const key = keys.session(query.id);
    const wanted = [
      key,
      keys.guard,
      ...this.#stampKeys(own ?? { names: null, credential: query.credential }),
    ];
    const snapshot = await reads.read(STAMPS_ONLY, wanted, query.defer);
    let { values } = snapshot;
    this.#engine.stamps.seen.noteAll(wanted.slice(1), snapshot);
    // Another isolate may have asked more lately than this one.
    const stored = decodeSession(values.get(key));
    const last = stored && stored.askedAt > (own?.askedAt ?? 0) ? stored : own;
    if (last?.stamps.some(([stamp]) => !values.has(stamp)))
      values = new Map([...(await this.#check(last, query)).values, ...values]);
    if (!last || anew || !this.holds(last, query, values)) return this.#ask(query, last, values);
    this.#remember(query.id, last);
    const ownKey = keys.stamp(["session", last.credential]);
    return { session: last, setCookie: [], asOf: snapshot.sentTick, ownStamp: [ownKey, values.get(ownKey)] };
  }

  /** As a fill does: takes the stamps that the last answer suggests, asks, and then takes those that it lacks. */
  async #ask(query: SessionQuery, last: Session | undefined, values: Values): Promise<Resolved> {
    const { keys } = this.#engine;
    const credential = last?.credential ?? query.credential;
    const expected = this.#stampKeys({ names: last?.names ?? null, credential });
    // Every write deletes the guard, and a known session seldom turns out to have other names.
    if (!last?.names || values.get(keys.guard)) expected.push(keys.guard);
    const before = (await this.#take(expected, values)).tokens;
    const [asOf, askedAt] = [tick(), Date.now()];
    const { names, setCookie, nextId } = await query.lookUp();
    const ownKey = keys.stamp(["session", credential]);
    const ownStamp: Resolved["ownStamp"] = [ownKey, before.get(ownKey)];
    if (names === undefined) return { session: undefined, setCookie, asOf, ownStamp };

    const needed = this.#stampKeys({ names, credential });
    const namedLate = needed.some((key) => !before.has(key));
    // Without its stamps the answer is good for this request alone, and the client still needs its cookies.
    const { tokens, after } =
      (await this.#take(needed, before, namedLate || setCookie.length > 0 ? [keys.guard, ownKey] : []).catch(
        alreadyLogged,
      )) ?? {};
    const moved = (key: string) => after?.has(key) && after.get(key) !== before.get(key);
    const stamps = needed.map((key): [string, string] => [key, tokens?.get(key) ?? ""]);
    const session = {
      names,
      credential,
      cookies: query.cookies(),
      askedAt,
      stamps: namedLate && moved(keys.guard) ? [] : stamps,
    };
    this.#store(query, names ? [query.id, nextId] : [query.id], session);
    // The origin answered the lookup, and then this client's sign-out or switch. Its older cookies must not come last.
    return { session, setCookie: moved(ownKey) ? [] : setCookie, asOf, ownStamp, asked: true };
  }

  /** The tokens of `wanted`, creating those that `known` lacks, and what the primary holds under `also` afterwards. */
  async #take(
    wanted: string[],
    known: Values,
    also: string[] = [],
  ): Promise<{ tokens: Tokens; after: Values }> {
    const pipeline = new Pipeline();
    const { absent, actual } = this.#engine.stamps.take(pipeline, wanted, known, this.#stampLifeMs);
    const after = pipeline.read([...absent, ...also], also.length > 0);
    await pipeline.send(this.#engine.store);
    return { tokens: actual(after()), after: after() };
  }

  #stampKeys({ names, credential }: Pick<Session, "names" | "credential">): string[] {
    const namespaces = names ? namespacesOf(names).map((name): Scope => ["namespace", name]) : [];
    return this.#engine.keys.stamps([ALL, ["session", credential], ...namespaces]);
  }

  #store({ ttlMs, defer }: SessionQuery, ids: string[], session: Session): void {
    const pipeline = new Pipeline();
    for (const id of new Set(ids)) {
      if ((this.#known.peek(id)?.askedAt ?? 0) > session.askedAt) continue;
      this.#remember(id, session);
      const lifeMs = ttlMs + (session.names ? REMEMBERED_MS : SECOND);
      pipeline.add({
        op: "set",
        key: this.#engine.keys.session(id),
        value: encodeSession(session),
        ttlMs: lifeMs,
      });
    }
    defer(pipeline.send(this.#engine.store).catch(alreadyLogged));
  }

  #remember(id: string, session: Session): void {
    this.#known.set(id, session, 2 * encodeSession(session).length + 400);
  }
}
