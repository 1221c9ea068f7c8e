// A miss, from the moment that this request is the one to ask the origin.
import type { Answer, Report } from "../http/cache-status.ts";
import { dropEncoding, fetchDecodes } from "../http/encodings.ts";
import { isErrorStatus, tellsOfResource, usability } from "../http/reuse.ts";
import { MAX_BODY_WAIT_MS } from "../limits.ts";
import { alreadyLogged } from "../store/breaker.ts";
import { Trip } from "../store/store.ts";
import type { Reservation } from "../util/allowance.ts";
import { concat } from "../util/bytes.ts";
import { discard } from "../util/collect.ts";
import { passThrough } from "../util/pass-through.ts";
import { ON_WORKERD } from "../util/platform.ts";
import { tick } from "../util/time.ts";
import { type Claim, fingerprint, flightId, release } from "./claim.ts";
import { deliverOwn, pass, relay, unstored } from "./deliver.ts";
import { type Draft, draft, judge, type Rejected } from "./draft.ts";
import type { Engine } from "./engine.ts";
import type { Flight, Landing } from "./flights.ts";
import { persist, remember, sealFetched } from "./keep.ts";
import { asksForLess, clientsQuestion, mayAnswerOtherwise, wholeQuestion } from "./question.ts";
import { type Read, SourceError } from "./read.ts";
import { rescue } from "./rescue.ts";
import type { Found } from "./resolve.ts";

export function forwardReason(read: Read, { match, place }: Found): Report["fwd"] {
  if (!match) return place.unlisted ? "vary-miss" : "uri-miss";
  const state = match.soft ? "stale" : usability(match.held.entry.terms, read.wishes, Date.now());
  if (state === "refused") return "request";
  return state === "fresh" ? "miss" : "stale";
}

/** One request to the origin, and what follows from its answer. */
class Fill {
  readonly #engine: Engine;
  readonly #read: Read;
  readonly #claim: Claim;
  readonly #flight: Flight | undefined;
  readonly #reservation: Reservation;

  constructor(engine: Engine, read: Read, claim: Claim, flight: Flight | undefined) {
    this.#engine = engine;
    this.#read = read;
    this.#claim = claim;
    this.#flight = flight;
    this.#reservation = engine.buffers.reserve();
  }

  async run(): Promise<Answer> {
    const engine = this.#engine;
    const read = this.#read;
    const { found } = this.#claim;
    const report: Report = { outcome: "miss", source: "origin", fwd: forwardReason(read, found) };
    const askedTick = tick();
    const whole = this.#expectsToStore();
    let result: Draft | Rejected;
    try {
      const { method, headers, prior } = whole ? wholeQuestion(read, found.match) : clientsQuestion(read);
      const askedAt = Date.now();
      const response = await read.source.ask(method, headers);
      const { status } = response;
      const rescued =
        isErrorStatus(status) && (await rescue(engine, read, found, { failure: "error", status }));
      if (rescued) {
        discard(response.body);
        this.#finish({ kind: "failed", failure: "error", status });
        return rescued;
      }
      if (prior && status === 304) Object.assign(report, { outcome: "revalidated", fwdStatus: status });
      if (!whole && asksForLess(read) && (method === "HEAD" || status === 304 || status === 206))
        return this.#relayPart(response, askedAt, report);
      const known = engine.memory.guide(read.id) ?? found.place.guide;
      result = await draft(engine, read, response, {
        askedAt,
        prior,
        reservation: this.#reservation,
        sent: headers,
        byOrigin: known?.vary.includes("origin"),
        streamable: !read.unattended && read.label.method !== "HEAD" && !read.conditions.has("range"),
      });
    } catch (error) {
      this.#finish({ kind: "failed", failure: "unreachable" });
      const rescued =
        error instanceof SourceError && (await rescue(engine, read, found, { failure: "unreachable" }));
      if (rescued) return rescued;
      throw error;
    }
    if ("refusal" in result)
      return result.later ? this.#stream(result, report, askedTick) : this.#decline(result, report, whole);
    // A revalidated body is only as current as the check that let it be revalidated.
    read.defer(this.#keep(result, report.outcome === "revalidated" ? found.reading.sentTick : askedTick));
    return deliverOwn(result, read, { ...report, stored: true });
  }

  #expectsToStore(): boolean {
    const { flights } = this.#engine;
    const { found, tokens, uncacheable } = this.#claim;
    const id = flightId(this.#read, found);
    if (found.match) return true;
    if (uncacheable || flights.passes(id, () => fingerprint(this.#engine, this.#read, tokens))) return false;
    return (
      this.#read.policy.ttlMs !== undefined || found.hint !== undefined || flights.promising.get(id) === true
    );
  }

  /** Passes on the answer to a HEAD, a range or a condition. If the whole looks storable, the next fill asks for it. */
  #relayPart(response: Response, askedAt: number, report: Report): Answer {
    const read = this.#read;
    const status = response.status === 304 || response.status === 206 ? 200 : response.status;
    const verdict = judge(read, status, response.headers, askedAt);
    const refusal = typeof verdict === "string" ? verdict : undefined;
    if (refusal) this.#finish({ kind: "unshareable" }, tellsOfResource(status));
    else this.#promise();
    if (!ON_WORKERD && !read.source.inline && read.label.method !== "HEAD" && fetchDecodes(response.headers))
      dropEncoding(response.headers);
    return relay(response, read, { ...report, outcome: "pass", detail: refusal ?? "partial" });
  }

  #promise(): void {
    this.#engine.flights.promising.set(flightId(this.#read, this.#claim.found), true);
    this.#finish({ kind: "again" });
  }

  #decline(rejected: Rejected, report: Report, whole: boolean): Promise<Answer> | Answer {
    const read = this.#read;
    const { status, headers, refusal, body } = rejected;
    if (isErrorStatus(status)) this.#finish({ kind: "failed", failure: "error", status });
    else if (refusal === "encoded" && !whole) this.#promise();
    else this.#finish({ kind: "unshareable" }, tellsOfResource(status) && refusal !== "buffers-full");
    if (whole && !read.source.inline && mayAnswerOtherwise(read, status, headers)) {
      if (body instanceof ReadableStream) discard(body);
      return pass(read, report.fwd, refusal);
    }
    return relay(unstored(rejected, read), read, { ...report, outcome: "pass", detail: refusal });
  }

  /** Sends a body on as it arrives, and stores it if it ends within the limits. */
  #stream(rejected: Rejected, report: Report, askedTick: number): Answer {
    const read = this.#read;
    const { later, refusal } = rejected;
    // Followers of a stream want its first part now, and not all of it at its end.
    if (refusal === "stream") {
      const { found, tokens, lock } = this.#claim;
      const print = fingerprint(this.#engine, read, tokens);
      this.#engine.flights.markPass(flightId(read, found), print);
      this.#land({ kind: "unshareable" });
      this.#claim.lock = undefined;
      read.defer(release(this.#engine, new Trip(), lock, print));
    }
    let chunks: Uint8Array[] | undefined = [];
    let size = 0;
    const drop = (uncacheable: boolean) => {
      if (chunks) this.#finish({ kind: uncacheable ? "unshareable" : "again" }, uncacheable);
      chunks = undefined;
    };
    const timer = setTimeout(() => drop(true), 2 * MAX_BODY_WAIT_MS);
    const { readable, done } = passThrough(rejected.body as ReadableStream<Uint8Array>, {
      lingerMs: 0,
      onChunk: (chunk) => {
        size += chunk.length;
        if (size > this.#engine.settings.maxBodyBytes) drop(true);
        else if (chunks && !this.#reservation.grow(size)) drop(false);
        chunks?.push(chunk);
      },
      beforeEnd: async (ended) => {
        clearTimeout(timer);
        const result = ended && chunks && (await later?.(concat(chunks)));
        if (!result || "refusal" in result) drop(Boolean(result));
        else await this.#keep(result, askedTick);
      },
    });
    read.defer(done);
    const response = unstored({ ...rejected, body: readable }, read);
    return relay(response, read, { ...report, detail: refusal });
  }

  /** Ends a fill that stores nothing. `uncacheable`: the same is to be expected next time. */
  #finish(landing: Landing, uncacheable = false): void {
    const engine = this.#engine;
    const { found, tokens, lock } = this.#claim;
    const trip = new Trip();
    const print = uncacheable ? fingerprint(engine, this.#read, tokens) : undefined;
    if (print) engine.flights.markPass(flightId(this.#read, found), print);
    // The stored response has been superseded, and must not live on in a stale window.
    const superseded =
      uncacheable && this.#read.exposure === "none" && forwardReason(this.#read, found) === "stale";
    if (superseded) {
      engine.memory.delete(found.place.id);
      trip.add({ op: "remove", keys: [engine.keys.entry(found.place.id)] });
    }
    this.#land(landing);
    this.#end();
    this.#read.defer(release(engine, trip, lock, print));
  }

  async #keep(fetched: Draft, asOf: number): Promise<void> {
    const engine = this.#engine;
    const read = this.#read;
    const { found, tokens, lock } = this.#claim;
    const readyAt = tick();
    try {
      const held = await sealFetched(engine, read, fetched, tokens);
      const writes = remember(engine, read, this.#claim, fetched, held);
      engine.flights.unmarkPass(flightId(read, found));
      if (held) this.#land({ kind: "entry", held, vary: fetched.vary, asOf, readyAt });
      const trip = new Trip();
      await persist(engine, trip, writes);
      await release(engine, trip, lock);
    } catch (error) {
      alreadyLogged(error);
    } finally {
      this.#end();
    }
  }

  #land(landing: Landing): void {
    if (this.#flight) this.#engine.flights.land(this.#flight, landing);
  }

  #end(): void {
    this.#reservation.release();
    if (this.#flight) this.#engine.flights.end(this.#flight);
  }
}

/** Asks the origin and answers the client. Storing goes on afterwards, and ends `flight`. */
export const fill = (engine: Engine, read: Read, claim: Claim, flight?: Flight): Promise<Answer> =>
  new Fill(engine, read, claim, flight).run();
