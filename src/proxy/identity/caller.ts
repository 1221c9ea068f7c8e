// Who a read is from.
import type { SessionCheck } from "../../cache/request.ts";
import type { Resolved, SessionQuery } from "../../cache/sessions.ts";
import type { IdentityRule } from "../../config/identity-schema.ts";
import { credentialAt } from "../../identity/credentials.ts";
import { identify } from "../../identity/identify.ts";
import { type Identity, namespacesOf, type Unknown } from "../../identity/identity.ts";
import { identityOn } from "../../identity/names.ts";
import { alreadyLogged } from "../../store/breaker.ts";
import type { Session } from "../../store/session-format.ts";
import type { Snapshot } from "../../store/shared-reads.ts";
import { Pipeline } from "../../store/store.ts";
import { tick } from "../../util/time.ts";
import type { RoutedUrl } from "../routed-url.ts";
import type { RequestContext } from "../runtime.ts";
import { sessionQuery } from "./query.ts";
import { tokenReader } from "./tokens.ts";
import { writingScopes } from "./writing.ts";

export interface Caller {
  /** Undefined on a route without a namespace. */
  who: Identity | Unknown | "redis-unavailable" | undefined;
  /** Set where a lookup names the caller. `who` is then only its last answer, until that is confirmed. */
  session?: SessionCaller;
}

/** The first rule whose credential is in the request. */
export const ruleFor = (rules: readonly IdentityRule[], headers: Headers): IdentityRule | undefined =>
  rules.find((rule) => credentialAt(rule, headers) !== undefined);

export async function callerOf(context: RequestContext, routed: RoutedUrl): Promise<Caller> {
  const { runtime, request } = context;
  const audience = routed.match?.route.namespace;
  if (audience !== "user" && audience !== "tenant")
    return { who: routed.match && (await identify(routed.match, request.headers, runtime.jwt)) };
  const rule = ruleFor(runtime.settings.identity, request.headers);
  if (!rule) return { who: "no-credential" };
  if (!rule.lookup) return { who: await tokenReader(runtime.jwt, rule, request.headers, audience) };

  if (!runtime.engine.store.admits(context.defer)) return { who: "redis-unavailable" };
  const session = new SessionCaller(
    context,
    sessionQuery(context, routed, rule, request.headers),
    rule,
    audience,
  );
  return { who: await session.guess(), session };
}

/** The same, but confirmed. For work that does not go through `serve`, which confirms as it goes. */
export async function confirmedCallerOf(context: RequestContext, routed: RoutedUrl): Promise<Caller> {
  const caller = await callerOf(context, routed);
  return caller.session ? { ...caller, who: await caller.session.confirmed() } : caller;
}

/** Working out a reader takes a digest, and a session is read from many times. */
const identities = {
  user: new WeakMap<Session, Identity | Unknown>(),
  tenant: new WeakMap<Session, Identity | Unknown>(),
};

/** A caller whom a lookup names. The read goes ahead on the last answer, and that is checked beside it. */
export class SessionCaller implements SessionCheck {
  stampKeys: string[] = [];
  readonly #context: RequestContext;
  readonly #query: SessionQuery;
  readonly #rule: IdentityRule;
  readonly #audience: "user" | "tenant";
  readonly #arrivedAt = tick();
  #guessed: Session | undefined;
  /** The last answer that had cookies for the client. */
  #resolved: Resolved | undefined;
  #confirmed: Promise<Session | "identity-unavailable" | "redis-unavailable"> | undefined;

  constructor(context: RequestContext, query: SessionQuery, rule: IdentityRule, audience: "user" | "tenant") {
    this.#context = context;
    this.#query = query;
    this.#rule = rule;
    this.#audience = audience;
  }

  /** Whom to take the caller for. Only an identity may be a guess. */
  async guess(): Promise<Caller["who"]> {
    const last = await this.#context.runtime.sessions
      .last(this.#query)
      .catch((error) => alreadyLogged(error) ?? null);
    if (last === null) return "redis-unavailable";
    const who = last && this.#identityOf(last);
    if (!last || typeof who !== "object") return this.confirmed();
    this.#guessed = last;
    this.stampKeys = last.stamps.map(([key]) => key);
    return who;
  }

  /** Confirms the guess if `snapshot` allows, and otherwise has the origin asked at once. */
  observe({ values, sentTick }: Snapshot): void {
    const last = this.#guessed;
    const holds =
      last && sentTick > this.#arrivedAt && this.#context.runtime.sessions.holds(last, this.#query, values);
    this.#confirmed ??= holds ? Promise.resolve(last) : this.#resolve();
  }

  async confirmed(): Promise<Caller["who"]> {
    this.#confirmed ??= this.#resolve();
    const session = await this.#confirmed;
    return typeof session === "string" ? session : this.#identityOf(session);
  }

  /** Whether the confirmed caller reads the same entries as the guessed one. */
  async guessedRight(): Promise<boolean> {
    const who = await this.confirmed();
    const guessed = this.#guessed ? this.#identityOf(this.#guessed) : who;
    return typeof who === "object" && typeof guessed === "object" && who.reader === guessed.reader;
  }

  /** For a second try, with the confirmed answer. Work that still runs on the guess keeps this object, and its doubt. */
  withoutGuess(): SessionCaller {
    const next = new SessionCaller(this.#context, this.#query, this.#rule, this.#audience);
    next.#confirmed = this.#confirmed;
    return next;
  }

  /**
   * The origin may take the tenant from a cookie of its own, and others will read what this request stores. So where its
   * other cookies are not those that the lookup saw, that is asked again, beside the fill.
   */
  filling(): void {
    if (this.#audience === "user") return;
    this.#confirmed = (this.#confirmed ?? this.#resolve()).then((session) => {
      if (typeof session === "string" || session.cookies === this.#query.cookies()) return session;
      this.#guessed ??= session;
      return this.#resolve(true);
    });
  }

  async mayStore(): Promise<boolean> {
    if (!(await this.guessedRight())) return false;
    const session = await this.#confirmed;
    if (this.#audience === "user" || typeof session !== "object" || !session.names) return true;
    // Others will read this entry. So the primary must show that the caller has not left the tenant meanwhile, and
    // that no write is on its way by which they might have.
    const { engine, sessions } = this.#context.runtime;
    const marks = engine.keys.stamps(namespacesOf(session.names).flatMap(writingScopes));
    const pipeline = new Pipeline();
    const read = pipeline.read([...marks, ...session.stamps.map(([key]) => key)], true);
    await pipeline.send(engine.store);
    const values = read();
    return (
      marks.every((key) => !values.get(key)) &&
      sessions.holds(session, { ...this.#query, ttlMs: Infinity, exact: true }, values)
    );
  }

  /** The lookup's cookies, for the client. `waited`: the response has taken longer than the lookup. */
  async cookies(waited: boolean): Promise<string[]> {
    const resolved = this.#resolved;
    if (!resolved) return [];
    return waited && (await this.#context.runtime.sessions.overtaken(resolved)) ? [] : resolved.setCookie;
  }

  async #resolve(exact = false) {
    const resolved: Resolved | undefined = await this.#context.runtime.sessions
      .current({ ...this.#query, exact })
      .catch(alreadyLogged);
    if (!resolved) return "redis-unavailable";
    if (resolved.setCookie.length > 0) this.#resolved = resolved;
    return resolved.session ?? "identity-unavailable";
  }

  #identityOf(session: Session): Identity | Unknown {
    const known = identities[this.#audience];
    const identity =
      known.get(session) ??
      (session.names ? identityOn(this.#audience, session.names, session.credential, this.#rule) : "nobody");
    known.set(session, identity);
    return identity;
  }
}
