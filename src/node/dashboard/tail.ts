// Reads `wrangler tail --format json`: one object for each invocation of the Worker, with the lines that it logged.
import * as v from "valibot";
import { parseEvent } from "./events.ts";
import { jsonObjects } from "./json-objects.ts";
import type { Metrics } from "./metrics.ts";

const Name = v.pipe(v.string(), v.maxLength(200));
const Time = v.fallback(v.optional(v.pipe(v.number(), v.minValue(0), v.maxValue(8.64e15))), undefined);

// An invocation also holds the request's URL and headers. They may be secret, and are never read.
const Invocation = v.object({
  scriptName: v.fallback(v.optional(Name), undefined),
  outcome: v.fallback(v.optional(Name), undefined),
  eventTimestamp: Time,
  logs: v.array(v.unknown()),
});
const Log = v.object({ message: v.looseTuple([v.string()]), timestamp: Time });

/** Cloudflare says when it starts and stops leaving out invocations of a busy Worker. */
const Notice = v.object({ event: v.object({ type: v.picklist(["overload", "overload-stop"]) }) });

/** A client that leaves is no failure of the Worker. */
const HARMLESS_OUTCOMES = new Set(["ok", "canceled", "responseStreamDisconnected", "unknown"]);

export interface TailStatus {
  scriptName?: string | undefined;
  invocations: number;
  /** Objects that were cut off, too long, or of another shape. */
  unreadable: number;
  sampling: boolean;
  ended: boolean;
}

export class Tail {
  readonly status: TailStatus = { invocations: 0, unreadable: 0, sampling: false, ended: false };
  readonly #metrics: Metrics;

  constructor(metrics: Metrics) {
    this.#metrics = metrics;
  }

  /** Resolves when the input ends. */
  async read(input: AsyncIterable<Uint8Array>): Promise<void> {
    try {
      for await (const object of jsonObjects(input)) this.#take(object);
    } finally {
      this.status.ended = true;
    }
  }

  #take(object: unknown): void {
    if (v.is(Notice, object)) {
      this.status.sampling = object.event.type === "overload";
      return;
    }
    const invocation = v.safeParse(Invocation, object);
    if (!invocation.success) {
      this.status.unreadable++;
      return;
    }
    const { scriptName, outcome = "ok", eventTimestamp, logs } = invocation.output;
    this.status.invocations++;
    this.status.scriptName = scriptName ?? this.status.scriptName;
    for (const entry of logs) {
      const log = v.safeParse(Log, entry);
      const event = log.success && parseEvent(log.output.message[0]);
      if (event) this.#metrics.countEvent(event, log.output.timestamp ?? eventTimestamp);
    }
    // A Worker that is stopped, say for its CPU time, cannot log that itself.
    if (!HARMLESS_OUTCOMES.has(outcome))
      this.#metrics.countEvent({
        event: "error",
        where: "runtime",
        message: `an invocation ended with ${outcome}`,
      });
  }
}
