// A write: send it, clear what it may have changed, and only then answer.
import type { Scope } from "../cache/key/scopes.ts";
import { waitOutLease } from "../cache/purge/purger.ts";
import { UpstreamError, unreachable } from "../cache/request.ts";
import { type Answer, amended } from "../http/cache-status.ts";
import { notOverruled } from "../http/cookies.ts";
import type { Reason } from "../http/reasons.ts";
import { replaces } from "../identity/credentials.ts";
import { identify } from "../identity/identify.ts";
import { beforeBodyEnds } from "../util/body-end.ts";
import type { Bytes } from "../util/bytes.ts";
import { clearsOf, mayHaveRun, narrowedTo, type Outcome, type Write, wholeOf } from "./clears.ts";
import { originFailure } from "./failure.ts";
import { forward, passOn, withLookupCookies } from "./forward.ts";
import { renewedByLookup } from "./identity/query.ts";
import { markTenants, overtaken, type Writer, writersAfter, writersBefore } from "./identity/writers.ts";
import type { WriteIntent } from "./intent.ts";
import { longestLease } from "./leases.ts";
import { clearingBeforeResults, ranBy } from "./protocol.ts";
import type { ReadAnswer } from "./read.ts";
import type { RoutedUrl } from "./routed-url.ts";
import type { RequestContext } from "./runtime.ts";
import { finishThrough, prepareThrough } from "./write-through.ts";

/** Runs to its end even if the client leaves: the origin may have acted, so the clear must follow. */
function toTheEnd<T>({ defer }: RequestContext, work: Promise<T>): Promise<T> {
  defer(Promise.allSettled([work]));
  return work;
}

export const write = (context: RequestContext, intent: WriteIntent): Promise<Answer> =>
  toTheEnd(context, send(context, intent));

/** The clears of one write, which may run several times: at a timeout, at the answer's head, and at its end. */
class Clearing {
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
  const says = Boolean(route?.clears?.length || route?.clearsEverywhere.length || hasWriters);
  return !doubt || protocol !== undefined || (says && (doubt !== "route" || !hasWriters));
}

async function prepare(context: RequestContext, intent: WriteIntent): Promise<Clearing> {
  const { request, runtime } = context;
  const { routed } = intent;
  const who = routed.match && (await identify(routed.match, request.headers, runtime.jwt));
  const writers = await writersBefore(context, routed);
  const certain = isCertain(intent, writers.length > 0);
  const marks = certain && !narrowedTo(intent) ? await markTenants(context, writers) : [];
  return new Clearing(context, { ...intent, who, certain }, writers, marks);
}

async function send(context: RequestContext, intent: WriteIntent): Promise<Answer> {
  const clearing = await prepare(context, intent);
  const answer = await sendAndClear(context, intent, clearing);
  return withCookies(answer, intent.routed, await clearing.cookies());
}

function withCookies(answer: Answer, routed: RoutedUrl, lines: string[] = []): Answer {
  if (lines.length === 0) return answer;
  return withLookupCookies(answer, routed, notOverruled(lines, answer.response.headers.getSetCookie()));
}

async function sendAndClear(
  context: RequestContext,
  intent: WriteIntent,
  clearing: Clearing,
): Promise<Answer> {
  const { request, defer } = context;
  const { routed, body } = intent;
  const through = await prepareThrough(context, routed);
  let response: Response | undefined;
  let uncached = intent.doubt;
  let overdue = false;
  let whole: Bytes | undefined;
  const outcomeOf = (head?: Response): Outcome => ({
    response: head,
    ran: head && ranBy(intent, head, whole),
  });
  try {
    response = await forward(context, routed, {
      ...(body !== undefined && { body }),
      ...(through && { headers: through.sent, decode: true }),
      // The origin may commit after we have given up, and a read in between would store the old state.
      onOverdue: (late) => {
        overdue = true;
        defer(late.then((head) => clearing.run(outcomeOf(head))));
      },
    });
    if (through && response.status === 200) {
      const outcome = { response };
      await clearing.overtaken();
      const result = await finishThrough(through, response, clearing.scopes(outcome), (done) =>
        clearing.run(outcome, { done }),
      );
      if (!("reason" in result)) return result;
      ({ reason: uncached, response } = result);
    }
    // An origin that streams its answer may commit after the head, so the clear is repeated at the end.
    const head = outcomeOf(response);
    const last = (final: boolean) => clearing.run(head, { final });
    ({ response, whole } = await beforeBodyEnds(response, last, { defer, signal: request.signal }).catch(
      unreachable,
    ));
    if (!whole) response = clearingBeforeResults(intent, response, () => last(false));
  } catch (error) {
    const detail = await clearing.run(outcomeOf(response), { final: !overdue });
    if (error instanceof UpstreamError)
      return originFailure(context, error, { outcome: "write", fwd: "method", detail });
    throw error;
  }
  const failed = await clearing.run(outcomeOf(response), { final: whole !== undefined });
  return passOn(response, routed, { outcome: "write", fwd: "method", detail: failed ?? uncached });
}

/** Completes an answer that was not taken for a write. If it removes or replaces a credential's cookie, it is one. */
export function watchingCookies(
  context: RequestContext,
  routed: RoutedUrl,
  answering: Promise<ReadAnswer>,
): Promise<Answer> {
  const { request, runtime } = context;
  if (!request.headers.has("cookie"))
    return answering.then((answer) => withCookies(answer, routed, answer.lookupCookies));
  const watch = async () => {
    const answer = await answering;
    const { response, report, lookupCookies } = answer;
    const lines = report.source === "origin" ? response.headers.getSetCookie() : [];
    const [rule, another] = runtime.settings.identity.filter((one) => replaces(one, request.headers, lines));
    if (!rule || (!another && response.ok && (await renewedByLookup(context, routed, rule, lines))))
      return withCookies(answer, routed, lookupCookies);
    const clearing = new Clearing(
      context,
      { routed, who: undefined, certain: false },
      await writersBefore(context, routed, true),
    );
    // Its cookies alone count: on a safe method, `Cache-Group-Invalidation` does not.
    const failed = await clearing.run({
      response: new Response(null, { headers: lines.map((line) => ["set-cookie", line]) }),
    });
    return failed ? amended(answer, { detail: failed }) : answer;
  };
  return toTheEnd(context, watch());
}
