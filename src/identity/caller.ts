// The sender of one request, by each rule of `identity` whose credential it has. The origin may act on any of them.
import type { StampName } from "../cache/key/scopes.ts";
import type { IdentityRule } from "../config/identity-schema.ts";
import { afterSetCookie } from "../http/cookies.ts";
import { alreadyLogged } from "../store/breaker.ts";
import { runOne } from "../store/store.ts";
import { MINUTE } from "../util/units.ts";
import { sessionStamp } from "./answers.ts";
import { type CookieChange, type CookieSource, cookieChange } from "./cookie-change.ts";
import { credentialAt } from "./credentials.ts";
import type { Surroundings } from "./runtime.ts";
import { Session } from "./session.ts";

/** Longer than any request that may still carry a cookie from before. */
const REPLACED_FOR_MS = 2 * MINUTE;

export class Caller {
  readonly at: Surroundings;
  /** As the client sent them. */
  readonly headers: Headers;
  /** The rules whose credential is in the request. The first names the reader. */
  readonly rules: IdentityRule[];
  /** What the origin's answer did to each rule's cookie, where it did anything. */
  readonly changes = new Map<IdentityRule, CookieChange>();
  /** The stamps of its sessions that the origin's answer calls to be cleared. */
  readonly outdated: StampName[] = [];
  readonly #sessions = new Map<IdentityRule, Session>();
  /** Sessions whose cookie the origin's answer has replaced, by the rule that they were of. */
  readonly #replaced = new Map<IdentityRule, Session>();
  #answered: readonly string[] = [];

  constructor(at: Surroundings, headers: Headers) {
    this.at = at;
    this.headers = headers;
    this.rules = at.runtime.settings.identity.filter((rule) => credentialAt(rule, headers) !== undefined);
  }

  /** The session of the client's credential as it is by now. For a rule with a lookup. */
  session(rule: IdentityRule): Session {
    const session = this.#sessions.get(rule) ?? new Session(this.at, rule, this.withCookies());
    this.#sessions.set(rule, session);
    return session;
  }

  /** The session that names the reader, unless a token does. */
  readingSession(): Session | undefined {
    const [rule] = this.rules;
    return rule?.lookup ? this.session(rule) : undefined;
  }

  /** The session of the credential that the request came with. */
  firstSession(rule: IdentityRule): Session {
    return this.#replaced.get(rule) ?? this.session(rule);
  }

  /** With the cookies that have been set since. A lookup may have spent the old ones, so the request goes on with these. */
  withCookies(headers = this.headers): Headers {
    return afterSetCookie(headers, [...this.#answered, ...this.#lookupCookies()]);
  }

  /** Takes note of the `Set-Cookie` lines of the origin's answer to the request. */
  async follow(lines: readonly string[], source: (rule: IdentityRule) => CookieSource): Promise<void> {
    if (lines.length === 0) return;
    const { runtime } = this.at;
    const { keyed } = runtime.identity;
    const sent = this.withCookies();
    for (const rule of runtime.settings.identity) {
      const session = rule.lookup && this.rules.includes(rule) ? this.session(rule) : undefined;
      const changeIf = (rolls: boolean) => cookieChange(rule, sent, lines, { ...source(rule), rolls }, keyed);
      if (changeIf(false) !== "none") await session?.load();
      const change = changeIf(session?.answer?.rolls ?? false);
      if (change !== "none") this.changes.set(rule, change);
      if (!session) continue;
      if (change === "replaced") this.#retire(session);
      else this.outdated.push(...session.follow(change, lines));
    }
    this.#answered = [...this.#lookupCookies(), ...lines];
  }

  /**
   * What lookups have set, for the client. A lookup renews the cookie, its request is slow, and the client signs out
   * meanwhile: that request must not hand it the old session's cookie. Without Redis there is no telling.
   */
  async cookies(alreadySet: (line: string) => boolean): Promise<string[]> {
    const { runtime, defer } = this.at;
    const lines: string[] = [];
    for (const session of this.#sessions.values()) {
      const news = session.setCookie.filter((line) => !alreadySet(line));
      const [replaced] =
        (news.length > 0 &&
          runtime.engine.store.admits(defer) &&
          (await runOne(runtime.engine.store, {
            op: "mget",
            keys: [this.#markOf(session)],
            primary: true,
          }).catch(alreadyLogged))) ||
        [];
      if (!replaced) lines.push(...news);
    }
    return lines;
  }

  get hasCookies(): boolean {
    return this.#lookupCookies().length > 0;
  }

  #lookupCookies(): string[] {
    return [...this.#sessions.values()].flatMap(({ setCookie }) => setCookie);
  }

  #markOf({ name }: Session): string {
    return this.at.runtime.engine.keys.identity(`replaced ${name}`);
  }

  #retire(session: Session): void {
    const { runtime, defer } = this.at;
    this.#sessions.delete(session.rule);
    this.#replaced.set(session.rule, session);
    this.outdated.push(sessionStamp(session.name));
    const mark = { op: "set", key: this.#markOf(session), value: "1", ttlMs: REPLACED_FOR_MS } as const;
    defer(runOne(runtime.engine.store, mark).catch(alreadyLogged));
  }
}
