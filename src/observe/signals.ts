import type { Report } from "../http/cache-status.ts";
import type { Log } from "../util/log.ts";

/** The Analytics Engine binding, as far as it is used. */
export interface Dataset {
  writeDataPoint(point: { indexes: string[]; blobs: string[]; doubles: number[] }): void;
}

/** What a log line says of a request. It has no query string, which often holds a secret. */
export interface Label {
  method: string;
  path: string;
  /** The matched pattern, or null. */
  route: string | null;
  /** The GraphQL root fields or tRPC procedures, joined by commas. */
  operation?: string | undefined;
}

export interface PurgeEvent {
  /** `purge`, or `hook:<name>`. */
  via: string;
  result: "purged" | "replayed" | "failed";
  soft: boolean;
  stamps: number;
  ms: number;
}

/** What a shadowed cache would have done. `wrong`: it would have hit, with other content than the origin's. */
export type ShadowResult = "hit" | "wrong" | "miss" | "pass";

/** An entry that differs from the origin's answer, although no purge has touched it. */
export interface Mismatch {
  groups: string[];
  ageSeconds: number;
  cachedStatus: number;
  originStatus: number;
}

/** What explains a shadow result: the mismatch of a `wrong`, or why it is a `miss` or a `pass`. */
export type ShadowCause = Partial<Mismatch> & Pick<Report, "fwd" | "detail">;

/** Writing a line costs about as much as serving a hit from memory. */
const HIT_LINES_PER_SECOND = 500;

/** Log lines, one JSON object each, and Analytics Engine points. Nothing here talks to Redis. */
export class Signals implements Log {
  readonly #sample: number | undefined;
  readonly #dataset: Dataset | undefined;
  readonly #hits = { second: 0, lines: 0, skipped: 0 };

  /** Without a `sample`, every request gets a line, apart from a flood of hits. */
  constructor(sample: number | undefined, dataset?: Dataset) {
    this.#sample = sample;
    this.#dataset = dataset;
  }

  request({ method, path, route, operation }: Label, status: number, report: Report, ms: number): void {
    const { outcome, source, fwd, detail } = report;
    const rationed = outcome === "hit" && this.#sample === undefined;
    if (rationed ? this.#hitHasRoom() : this.#sampled()) {
      const skipped = this.#hits.skipped || undefined;
      this.#hits.skipped = 0;
      const line = {
        event: "request",
        method,
        path,
        route,
        operation,
        status,
        outcome,
        source,
        fwd,
        detail,
        ms,
        skipped,
      };
      console.log(JSON.stringify(line));
    }
    this.#point("request", route, outcome, source, detail, ms, status);
  }

  shadow(label: Label, would: ShadowResult, cause?: ShadowCause): void {
    if (this.#sampled()) console.log(JSON.stringify({ event: "shadow", ...label, would, ...cause }));
    this.#point("shadow", label.route, would);
  }

  purge(event: PurgeEvent): void {
    console.log(JSON.stringify({ event: "purge", ...event }));
    this.#point("purge", event.via, event.result, event.soft ? "soft" : "hard", "", event.ms, event.stamps);
  }

  retried(stamps: number): void {
    this.purge({ via: "retry", result: "purged", soft: false, stamps, ms: 0 });
  }

  /** A webhook purged nothing, and its sender may never tell anyone. `reason` must hold no secret and no body. */
  hook(hook: string, status: number, reason: string): void {
    console.warn(JSON.stringify({ event: "hook", hook, status, reason }));
    this.#point("hook", hook, "", "", reason, 0, status);
  }

  finding({ route, operation, path }: Label, mismatch: Mismatch): void {
    const { groups, ageSeconds } = mismatch;
    console.warn(JSON.stringify({ event: "audit", route, operation, path, ...mismatch }));
    this.#point("audit", route, "differs", "", groups.join(" ").slice(0, 2000), 0, ageSeconds);
  }

  /** `message` must hold no secret and no body. */
  error(where: string, message: string): void {
    console.error(JSON.stringify({ event: "error", where, message }));
    this.#point("error", where, "", "", message);
  }

  /** An exception that nothing expected. Its message could quote anything, so only its kind and place are told. */
  fault(where: string, error: unknown): void {
    const place =
      error instanceof Error ? `${error.name} ${/^\s+(at .*)$/m.exec(error.stack ?? "")?.[1] ?? ""}` : "";
    this.error(where, `unexpected ${place.trim() || "exception"}`);
  }

  #sampled(): boolean {
    return this.#sample === undefined || Math.random() < this.#sample;
  }

  /** A hit that gets no line is counted in the `skipped` of the next line. */
  #hitHasRoom(): boolean {
    const hits = this.#hits;
    const second = Math.floor(Date.now() / 1000);
    if (second !== hits.second) Object.assign(hits, { second, lines: 0 });
    if (hits.lines++ < HIT_LINES_PER_SECOND) return true;
    hits.skipped++;
    return false;
  }

  #point(
    event: string,
    subject: string | null,
    result: string,
    kind = "",
    detail = "",
    ms = 0,
    count = 0,
  ): void {
    try {
      this.#dataset?.writeDataPoint({
        indexes: [event],
        blobs: [event, subject ?? "", result, kind, detail],
        doubles: [ms, count],
      });
    } catch {
      console.error(
        JSON.stringify({ event: "error", where: "analytics", message: "a data point was refused" }),
      );
    }
  }
}
