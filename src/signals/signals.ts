import type { Report } from "../http/cache-status.ts";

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

/** Log lines, one JSON object each, and Analytics Engine points. Nothing here talks to Redis. */
export class Signals {
  readonly #sample: number;
  readonly #dataset: Dataset | undefined;

  constructor(sample: number, dataset?: Dataset) {
    this.#sample = sample;
    this.#dataset = dataset;
  }

  request(
    { method, path, route }: Label,
    status: number,
    { outcome, source, detail }: Report,
    ms: number,
  ): void {
    if (this.#sampled()) {
      console.log(
        JSON.stringify({ event: "request", method, path, route, status, outcome, source, detail, ms }),
      );
    }
    this.#point("request", route, outcome, source, detail, ms, status);
  }

  shadow(label: Label, would: ShadowResult): void {
    if (this.#sampled()) console.log(JSON.stringify({ event: "shadow", ...label, would }));
    this.#point("shadow", label.route, would);
  }

  purge(event: PurgeEvent): void {
    console.log(JSON.stringify({ event: "purge", ...event }));
    this.#point("purge", event.via, event.result, event.soft ? "soft" : "hard", "", event.ms, event.stamps);
  }

  /** An entry differed from the origin's answer, and no purge explains it. */
  finding({ route, path }: Label, groups: string[], ageSeconds: number): void {
    console.warn(JSON.stringify({ event: "audit", route, path, groups, ageSeconds }));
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
    return this.#sample >= 1 || Math.random() < this.#sample;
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
