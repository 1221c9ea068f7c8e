// A miss, from the moment that this request is the one to ask the origin.
import type { Answer, Report } from "../http/cache-status.ts";
import { isErrorStatus, tellsOfResource, usability } from "../http/reuse.ts";
import { alreadyLogged } from "../store/breaker.ts";
import { Trip } from "../store/store.ts";
import type { Reservation } from "../util/allowance.ts";
import { discard } from "../util/collect.ts";
import { tick } from "../util/time.ts";
import { type Claim, fingerprint, flightId, release } from "./claim.ts";
import { deliverOwn, pass, relay } from "./deliver.ts";
import { type Draft, draft, type Rejected } from "./draft.ts";
import type { Engine } from "./engine.ts";
import type { Flight, Landing } from "./flights.ts";
import type { Held } from "./held.ts";
import { persist, remember, sealFetched } from "./keep.ts";
import { type Read, SourceError } from "./read.ts";
import { rescue } from "./rescue.ts";
import type { Found, Match } from "./resolve.ts";

export function forwardReason(read: Read, { match, place }: Found): Report["fwd"] {
  if (!match) return place.unlisted ? "vary-miss" : "uri-miss";
  const state = match.soft ? "stale" : usability(match.held.entry.terms, read.wishes, Date.now());
  if (state === "refused") return "request";
  return state === "fresh" ? "miss" : "stale";
}

/** Adds the conditions under which the origin may answer 304, and returns the entry that they are about. */
function addValidators(headers: Headers, match: Match | undefined): Held | undefined {
  if (!match?.held.body || match.held.entry.status !== 200) return undefined;
  const stored = new Headers(match.held.entry.headers);
  const etag = stored.get("etag");
  // A purge says that something changed, perhaps within the second that the date names.
  const modified = match.soft ? null : stored.get("last-modified");
  if (etag) headers.set("if-none-match", etag);
  if (modified) headers.set("if-modified-since", modified);
  return etag || modified ? match.held : undefined;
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
    let result: Draft | Rejected;
    try {
      const headers = new Headers(read.source.headers());
      const prior = read.label.method === "POST" ? undefined : addValidators(headers, found.match);
      const askedAt = Date.now();
      const response = await read.source.ask(headers);
      const { status } = response;
      const rescued =
        isErrorStatus(status) && (await rescue(engine, read, found, { failure: "error", status }));
      if (rescued) {
        discard(response.body);
        this.#finish({ kind: "failed", failure: "error", status });
        return rescued;
      }
      if (prior && status === 304) Object.assign(report, { outcome: "revalidated", fwdStatus: status });
      result = await draft(engine, read, response, { askedAt, reservation: this.#reservation, prior });
    } catch (error) {
      this.#finish({ kind: "failed", failure: "unreachable" });
      const rescued =
        error instanceof SourceError && (await rescue(engine, read, found, { failure: "unreachable" }));
      if (rescued) return rescued;
      throw error;
    }
    if ("refusal" in result) return this.#decline(result, report);
    // A revalidated body is only as current as the check that let it be revalidated.
    read.defer(this.#keep(result, report.outcome === "revalidated" ? found.reading.sentTick : askedTick));
    return deliverOwn(result, read, { ...report, stored: true });
  }

  #decline(rejected: Rejected, report: Report): Promise<Answer> | Answer {
    const read = this.#read;
    const { status, refusal, body } = rejected;
    if (isErrorStatus(status)) this.#finish({ kind: "failed", failure: "error", status });
    else this.#finish({ kind: "unshareable" }, tellsOfResource(status) && refusal !== "buffers-full");
    // The client wanted a part, and the whole may be far too much to send.
    if (
      status === 200 &&
      read.conditions.has("range") &&
      body instanceof ReadableStream &&
      !read.source.inline
    ) {
      discard(body);
      return pass(read, report.fwd, refusal);
    }
    return relay(rejected, read, { ...report, outcome: "pass", detail: refusal });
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
