// Runs the clears of one write, for whoever its callers are before and after it.
import type { Scope } from "../../cache/key/scopes.ts";
import { waitOutLease } from "../../cache/purge/purger.ts";
import type { Reason } from "../../http/reasons.ts";
import { replaces } from "../../identity/credentials.ts";
import { identify } from "../../identity/identify.ts";
import { markWriters, overtaken, type Writer, writersAfter, writersBefore } from "../identity/writers.ts";
import type { WriteIntent } from "../intent.ts";
import { longestLease } from "../leases.ts";
import type { RequestContext } from "../runtime.ts";
import { clearsOf, mayHaveRun, narrowedTo, type Outcome, type Write, wholeOf } from "./clears.ts";

/** The clears of one write, which may run several times: at a timeout, at the answer's head, and at its end. */
export class Clearing {
  /** The cookies that identity lookups have set, for the client. */
  readonly #setCookie: string[];
  readonly #context: RequestContext;
  readonly #write: Write;
  readonly #writers: Writer[];
  readonly #marks: Scope[];
  #overtaken: Promise<boolean> | undefined;

  constructor(
    context: RequestContext,
    write: Omit<Write, "callers">,
    writers: Writer[],
    marks: Scope[] = [],
  ) {
    this.#setCookie = writers.flatMap(({ setCookie }) => setCookie);
    this.#context = context;
    this.#write = { ...write, callers: writers.map(({ names }) => names) };
    this.#writers = writers;
    this.#marks = marks;
  }

  /** Call it before the first clear, which would pass for another write's. */
  overtaken(): Promise<boolean> {
    this.#overtaken ??= overtaken(this.#context, this.#writers);
    return this.#overtaken;
  }

  /** The lookups' cookies, unless the client may have got newer ones meanwhile. */
  async cookies(): Promise<string[]> {
    return (await this.overtaken()) ? [] : this.#setCookie;
  }

  /** Whether a writer is somebody else now, or in another tenant. It costs a lookup. */
  async moved(outcome: Outcome): Promise<boolean> {
    return (await this.#further(outcome, [])).length > 0;
  }

  scopes(outcome: Outcome): Scope[] {
    const ended = this.#ended(outcome);
    const cleared = ended.length > 0 || (mayHaveRun(this.#write, outcome) && !narrowedTo(this.#write));
    return [
      ...clearsOf(this.#context, this.#write, outcome),
      ...wholeOf(ended.map(({ names }) => names)),
      // Also where it was nobody's: a sign-in may keep the cookie.
      ...this.#writers.flatMap(({ session, names }) => (session && (cleared || !names) ? [session] : [])),
    ];
  }

  /**
   * Clears, unless that is `done`, and waits out any lease. `final`: the origin has finished. Returns the detail to
   * report if it failed.
   */
  async run(outcome: Outcome, { final = true, done = false } = {}): Promise<Reason | undefined> {
    const { runtime, defer } = this.#context;
    const { purger } = runtime.engine;
    const scopes = this.scopes(outcome);
    await this.overtaken();
    let cleared = await purger.clear(
      [...(done ? [] : scopes), ...(final ? this.#marks : [])],
      defer,
      runtime.callerLifeMs,
    );
    const further = await this.#further(outcome, scopes);
    cleared = (await purger.clear(further, defer)) && cleared;
    if (!cleared) return "clear-failed";
    if (!runtime.settings.audit.shadow)
      await waitOutLease(longestLease(runtime.routes.all, [...scopes, ...further]));
    return undefined;
  }

  /** The writers whose cookie the response removes or replaces. That counts whatever the status or the route say. */
  #ended({ response }: Outcome): Writer[] {
    const lines = response?.headers.getSetCookie() ?? [];
    return this.#writers.filter(({ rule }) => replaces(rule, this.#context.request.headers, lines));
  }

  /** Asks who the writers are now. After the first clear, so that the answer can be kept for their next read. */
  async #further(outcome: Outcome, scopes: Scope[]): Promise<Scope[]> {
    const write = this.#write;
    const moving =
      mayHaveRun(write, outcome) && narrowedTo(write)?.length !== 0 ? this.#writers : this.#ended(outcome);
    if (moving.length === 0) return [];
    const after = await writersAfter(
      this.#context,
      write.routed,
      moving,
      outcome.response?.headers.getSetCookie() ?? [],
    );
    this.#setCookie.push(...after.flatMap(({ setCookie }) => setCookie));
    const changed = after.flatMap(({ rule, names }) => {
      const before = moving.find((writer) => writer.rule === rule)?.names;
      return JSON.stringify(before) === JSON.stringify(names) ? [] : [before, names];
    });
    const known = new Set(scopes.map((scope) => JSON.stringify(scope)));
    return wholeOf(changed).filter((scope) => !known.has(JSON.stringify(scope)));
  }
}

/** On a `cacheBody` route, a POST that may be a read clears only if the configuration says what to clear. */
export function isCertain({ routed, doubt, protocol }: WriteIntent, hasWriters: boolean): boolean {
  const route = routed.match?.route;
  if (!doubt || protocol) return true;
  // `route`: it is a read that was not cached only because its route has `bypass`.
  if (hasWriters) return doubt !== "route";
  return Boolean(route?.clears?.length || route?.clearsEverywhere.length);
}

/** Finds out who is writing. Call it before the write is sent. */
export async function clearingFor(context: RequestContext, intent: WriteIntent): Promise<Clearing> {
  const { request, runtime } = context;
  const { routed } = intent;
  const who = routed.match && (await identify(routed.match, request.headers, runtime.jwt));
  const writers = await writersBefore(context, routed);
  const certain = isCertain(intent, writers.length > 0);
  const marks = certain && !narrowedTo(intent) ? await markWriters(context, writers) : [];
  return new Clearing(context, { ...intent, who, certain }, writers, marks);
}

/** Runs to its end even if the client leaves: the origin may have acted, so the clear must follow. */
export function toTheEnd<T>({ defer }: RequestContext, work: Promise<T>): Promise<T> {
  defer(Promise.allSettled([work]));
  return work;
}
