import type { Directives } from "../http/directives.ts";
import type { Relocation } from "../http/relocate.ts";
import type { Exposure, Policy } from "../http/terms.ts";
import type { Label } from "../observe/signals.ts";
import { alreadyLogged } from "../store/breaker.ts";
import type { Bytes } from "../util/bytes.ts";
import { type Defer, tick } from "../util/time.ts";
import type { Engine } from "./engine.ts";
import type { Subject } from "./scopes.ts";

/** Where responses come from: the origin, an app's handler, or a loader function. Rejects with a `SourceError`. */
export interface Source {
  /** The client's headers as the source may see them. The caller must not change them. */
  headers(): Headers;
  /** Asks with this method and these headers, for an answer that may be stored. */
  ask(method: string, headers: Headers): Promise<Response>;
  /** Sends the client's request as it is, for an answer that will not be stored. */
  pass(): Promise<Response>;
  /** It is a handler in this process: it can be called only once, and only while the client waits. */
  inline?: boolean;
  /** How its own address is rewritten for this client. */
  relocation?: Relocation | undefined;
}

/** The source gave no whole response. */
export class SourceError extends Error {
  override name = "SourceError";
  readonly reason: "unreachable" | "timeout";

  constructor(reason: SourceError["reason"], cause?: unknown) {
    super(`source ${reason}`, { cause });
    this.reason = reason;
  }
}

/** For `catch` on asking a source, or on reading its body. */
export function unreachable(cause: unknown): never {
  throw new SourceError("unreachable", cause);
}

/** Logs the failure of work that no client waits for. */
export function logUnattended({ signals }: Engine, where: string, error: unknown): void {
  if (error instanceof SourceError) signals.error(where, error.message);
  else alreadyLogged(error);
}

/** The state of the isolate when a request arrived. Nothing from before it may be trusted without a check. */
export interface Arrival {
  tick: number;
  at: number;
  uncleared: ReadonlyMap<string, unknown>;
}

export const arrive = ({ purger }: Engine): Arrival => ({
  tick: tick(),
  at: Date.now(),
  uncleared: purger.uncleared,
});

/** One request for something that may be cached. */
export interface Read {
  /** JSON that covers all that must be equal for two requests to share an entry, the reader included. */
  id: string;
  /** What the ETags of its entries are bound to, if they are not the same for everybody. */
  reader?: string | undefined;
  subject: Subject;
  policy: Policy;
  exposure: Exposure;
  leaseMs: number;
  /** The client's headers, for its conditions and ranges. */
  conditions: Headers;
  /** The request's cache directives, as far as they are honoured. */
  wishes: Directives;
  /** Whether the request has an `Origin`, and so may need CORS fields. */
  hasOrigin: boolean;
  source: Source;
  /** Names a reason not to store this body, if there is one. */
  vets?: ((body: Bytes) => string | undefined) | undefined;
  label: Label;
  /** No client waits for the answer. */
  unattended?: boolean;
  arrival: Arrival;
  defer: Defer;
}
