// One request's credential, where a lookup names its holder.
import { GUARD, type StampName } from "../cache/key/scopes.ts";
import type { IdentityRule } from "../config/identity-schema.ts";
import { afterSetCookie, notOverruled } from "../http/cookies.ts";
import { LOOKUP_TIMEOUT_MS } from "../limits.ts";
import { alreadyLogged } from "../store/breaker.ts";
import type { Snapshot } from "../store/shared-reads.ts";
import { Broadcast } from "../util/broadcast.ts";
import { tick } from "../util/time.ts";
import { cookieStamp, type Standing, sessionStamp, stampsOf } from "./answers.ts";
import { type CookieChange, returnedByLookup } from "./cookie-change.ts";
import type { Audience, Identity, Names, Unknown } from "./identity.ts";
import { lookUp, lookupPath } from "./lookup.ts";
import { tenantReader, userReader } from "./readers.ts";
import type { LookupResult, Surroundings } from "./runtime.ts";
import type { LookupAnswer } from "./session-format.ts";
import { type SessionKey, sessionKey } from "./session-key.ts";
import { sessionSuccession, succeeding } from "./succession.ts";

/** Longer than a lookup with its round trips to Redis. */
const SHARED_FOR_MS = 2 * LOOKUP_TIMEOUT_MS;
const MAX_WAITS = 2;

/** What a session's cookies have in common, however often they are renewed. */
type Lineage = Pick<LookupAnswer, "credential" | "earlier">;

export class Session {
  readonly rule: IdentityRule;
  /** The request's headers, with the cookies that have been set for its client since. */
  headers: Headers;
  /** For those headers. */
  key: SessionKey;
  /** The last answer for that key, and how far it holds. */
  answer: LookupAnswer | undefined;
  standing: Standing = "unknown";
  /** What lookups have set, for the client. */
  setCookie: string[] = [];
  readonly #at: Surroundings;
  /** The key of the request as it came. */
  readonly #arrived: SessionKey;
  #lineage: Lineage;

  constructor(at: Surroundings, rule: IdentityRule, headers: Headers) {
    this.#at = at;
    this.rule = rule;
    this.headers = headers;
    this.key = this.#arrived = sessionKey(at, rule, headers);
    this.#lineage = { credential: this.key.credential, earlier: [] };
    this.#recall();
  }

  /** The digest that the session's stamps are named by. */
  get name(): string {
    return this.#lineage.credential;
  }

  /** The keys that `judge` needs. */
  get stampKeys(): string[] {
    const stamped = this.answer?.stamps.map(([key]) => key) ?? [];
    return stamped.length > 0
      ? stamped
      : this.#at.runtime.engine.keys.stamps(stampsOf(this.rule, this.name, null));
  }

  /** Whom the credential was last found to be, also by a request with other headers. */
  get lastNames(): Names | null {
    return this.answer?.names ?? this.#at.runtime.identity.answers.get(this.key.lastId)?.names ?? null;
  }

  /** Whether the last answer's names are good enough to clear by. A tenant changes more easily than a user does. */
  get isNamed(): boolean {
    const holds = this.rule.tenant ? this.standing === "trusted" : this.standing !== "unknown";
    return holds && Boolean(this.answer?.names);
  }

  /** The request's reader by the last answer, whether or not that holds. */
  reader(audience: Audience, names = this.answer?.names): Identity | Unknown {
    if (!names) return "nobody";
    const { credential, others } = this.#arrived;
    // The lookup has seen the other cookies and headers, so only further credentials keep members apart.
    if (audience === "tenant")
      return tenantReader(
        names,
        others.filter((one) => this.#at.runtime.identity.keyed.isCredential(one)),
      );
    const reader = userReader(names, this.name, others, sessionSuccession(credential, this.#lineage.earlier));
    // Ann's read is on its way, and Bob signs in under the same cookie. Whoever's it is taken for, that must void it.
    return typeof reader === "string" ? reader : { ...reader, stamps: [sessionStamp(this.name)] };
  }

  /** The reader of a request that has no names yet. Nothing is stored for it: its fill goes to whomever the gate names. */
  standIn(): Identity {
    return { reader: this.key.id, namespaces: [], nameable: false, stamps: [sessionStamp(this.name)] };
  }

  /** Fetches the last answer, unless this isolate has one. False without Redis. */
  async load(): Promise<boolean> {
    return this.answer !== undefined || (await this.#read([this.key.id, this.key.lastId], [])) !== undefined;
  }

  /** Sets `standing` by a snapshot that has `stampKeys`, and was read after the request arrived. */
  judge(snapshot: Snapshot): Standing {
    this.#at.runtime.engine.stamps.seen.noteAll(this.stampKeys, snapshot);
    return this.#judge(snapshot.values);
  }

  /** Fetches the last answer that any isolate has got, and sets `standing`. */
  async check(): Promise<Standing> {
    const { guard } = this.#at.runtime.engine.keys;
    let values = await this.#read([this.key.id, this.key.lastId], [guard, ...this.stampKeys]);
    if (values && !this.stampKeys.every((key) => values?.has(key)))
      values = await this.#read([], this.stampKeys);
    return this.#judge(values ?? new Map());
  }

  /** Checks, and asks the origin unless that was `enough`. Concurrent requests share a lookup. False if it failed. */
  async confirm(enough = () => this.standing === "trusted"): Promise<boolean> {
    const calledAt = tick();
    for (let waits = 0; ; waits++) {
      const checkedAt = tick();
      await this.check();
      if (enough()) return true;
      const other = this.#at.runtime.identity.lookups.get(this.key.id);
      const isNews = other && waits < MAX_WAITS && (other.endedTick ?? Infinity) > checkedAt;
      const result = isNews && (await other.result.wait(other.deadline - Date.now()));
      if (!result) return this.ask();
      this.#adopt(result);
      // The origin answered that lookup, a sign-out ran, and then this request came: only the stamps can show that.
      if (!result.answer || result.sentTick > calledAt) return result.answer !== undefined;
    }
  }

  /** Asks the origin now. False if the lookup failed. */
  async ask(): Promise<boolean> {
    const { runtime, defer } = this.#at;
    const shared = { result: new Broadcast<LookupResult>(), deadline: Date.now() + SHARED_FOR_MS };
    runtime.identity.lookups.set(this.key.id, shared);
    const work = this.#lookUp().then((result) => {
      Object.assign(shared, { endedTick: tick() }).result.send(result);
      return result.answer !== undefined;
    });
    defer(work);
    return work;
  }

  /** Takes note of the `Set-Cookie` lines of the origin's answer to the request. Returns the stamps to clear. */
  follow(change: CookieChange, lines: readonly string[]): StampName[] {
    const { answer, key } = this;
    this.setCookie = notOverruled(this.setCookie, lines);
    this.#setCookies(lines);
    if (change === "none") return [];
    if (change !== "renewed") {
      this.standing = "unknown";
      return [sessionStamp(this.name)];
    }
    if (this.standing === "trusted") this.standing = "doubted";
    this.#handOver(key, answer);
    return [cookieStamp(this.name)];
  }

  #recall(): void {
    const { answers } = this.#at.runtime.identity;
    this.answer = answers.get(this.key.id) ?? this.answer;
    this.#lineage = this.answer ?? answers.get(this.key.lastId) ?? this.#lineage;
  }

  async #read(ids: string[], stampKeys: string[]) {
    const { runtime, defer } = this.#at;
    if (!runtime.engine.store.admits(defer)) return undefined;
    const values = await runtime.identity.answers.read(ids, stampKeys, defer).catch(alreadyLogged);
    this.#recall();
    return values;
  }

  #judge(values: Snapshot["values"]): Standing {
    const { answer, key, rule } = this;
    const applies = answer?.cookies === key.context;
    this.standing = applies ? this.#at.runtime.identity.answers.standing(answer, rule, values) : "unknown";
    return this.standing;
  }

  #setCookies(lines: readonly string[]): void {
    if (lines.length === 0) return;
    const { credential } = this.key;
    this.headers = afterSetCookie(this.headers, lines);
    this.key = sessionKey(this.#at, this.rule, this.headers);
    if (this.key.credential !== credential)
      this.#lineage = { credential: this.name, earlier: succeeding(credential, this.#lineage.earlier) };
  }

  /** Makes this the answer for the client's cookies as they are now. `alsoLast`: and the credential's last one. */
  #keep(answer: LookupAnswer, alsoLast = true): void {
    const { rule, key } = this;
    this.answer = { ...answer, credential: this.name, earlier: this.#lineage.earlier, cookies: key.context };
    const ids = alsoLast ? [key.id, key.lastId] : [key.id];
    this.#at.runtime.identity.answers.put(ids, this.answer, rule, this.#at.defer);
  }

  /** A cookie that has renewed the one of `key` gets its names, though no lookup has been asked about it. */
  #handOver(key: SessionKey, answer: LookupAnswer | undefined): void {
    if (answer?.names && this.key.credential !== key.credential) this.#keep({ ...answer, askedAt: 0 });
  }

  /** Those of a lookup. */
  #takeCookies(lines: readonly string[]): void {
    this.setCookie = [...notOverruled(this.setCookie, lines), ...lines];
    this.#setCookies(lines);
  }

  #adopt({ answer, setCookie }: LookupResult): void {
    this.#takeCookies(setCookie);
    if (!answer) return;
    this.answer = this.#lineage = answer;
    this.standing = "trusted";
  }

  async #lookUp(): Promise<LookupResult> {
    const { runtime, send, defer } = this.#at;
    const { answers, backoff, keyed } = runtime.identity;
    const { log, purger } = runtime.engine;
    const { rule, key, answer: last, standing } = this;
    const path = lookupPath(rule);
    if (!backoff.admits(key.id) || !backoff.admits(path))
      return { answer: undefined, setCookie: [], sentTick: 0 };

    // Every write deletes the guard, and a known session seldom turns out to have other names.
    const expected = stampsOf(rule, this.name, last?.names ?? null);
    const stamp = await answers.takeStamps(
      rule,
      rule.tenant && !last?.names ? [...expected, GUARD] : expected,
      defer,
    );
    const [sentTick, askedAt] = [tick(), Date.now()];
    const { originTimeout } = runtime.settings;
    const { verdict, setCookie: lines } = await lookUp(rule, this.headers, { send, originTimeout, log });
    backoff.note(key.id, verdict.kind === "failed");
    backoff.note(path, verdict.kind === "failed" && verdict.overloaded === true);
    if (verdict.kind === "failed" || (verdict.kind === "nobody" && verdict.suspect))
      log.error("identity", `the lookup ${path} ${verdict.cause}`);

    const setCookie = returnedByLookup(rule, this.headers, lines, keyed);
    if (verdict.kind === "failed") {
      this.#takeCookies(setCookie);
      this.#handOver(key, last);
      return { answer: undefined, setCookie, sentTick };
    }
    const names = verdict.kind === "named" ? verdict.names : null;
    const stamps = await stamp(stampsOf(rule, this.name, names));
    const answer = {
      names,
      askedAt,
      stamps,
      rolls: setCookie.length > 0,
      credential: this.name,
      earlier: [],
      cookies: "",
    };
    this.#keep(answer, Boolean(names ?? last?.names));
    this.#takeCookies(setCookie);
    if (this.key.id !== key.id) this.#keep(answer);
    this.standing = "trusted";

    // The session has changed hands unseen. Its reads were stored as the last holder's, and its writes cleared them.
    if (names && last?.names && names.user !== last.names.user && standing !== "unknown")
      await purger.clear(
        [last.names, names].map(({ user }) => ["namespace", user]),
        defer,
      );
    return { answer: this.answer, setCookie, sentTick };
  }
}
