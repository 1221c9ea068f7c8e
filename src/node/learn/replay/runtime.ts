// The Worker's own runtime, cut off from the network.
import { Documents } from "../../../cache/documents.ts";
import type { Env } from "../../../config/bindings.ts";
import type { Settings } from "../../../config/schema.ts";
import type { JwtVerifier } from "../../../identity/jwt.ts";
import { createRuntime, type RequestContext, type Runtime } from "../../../proxy/runtime.ts";
import { InProcessStore } from "../../../store/in-process.ts";
import { utf8 } from "../../../util/bytes.ts";
import { MB } from "../../../util/units.ts";
import type { RecordedRequest } from "../recording/exchange.ts";
import { headersOf } from "../recording/headers.ts";

/** One isolate sees every request, so Redis has no document that it lacks. */
class SeenDocuments extends Documents {
  override async load(): Promise<void> {}
}

export interface Surroundings {
  origin: string;
  /** The Wrangler file's vars, where a route may find its schema. */
  bindings: Env;
  jwt: JwtVerifier;
}

export function offlineRuntime(settings: Settings, { origin, bindings, jwt }: Surroundings): Runtime {
  const named = settings.routes.flatMap(({ schema, manifest }) => [schema, manifest]);
  const env = {
    ...Object.fromEntries(Object.entries(bindings).filter(([name]) => named.includes(name))),
    ORIGIN_URL: origin,
    ORIGIN: { fetch: () => Promise.reject(new Error("A replay never asks the origin.")) },
    JWT_SECRET: "unused",
  };
  const store = new InProcessStore({ maxEntries: 1000, maxBytes: 4 * MB, policy: "lru" });
  const runtime = createRuntime({ ...settings, jwt: {} }, env, store);
  return { ...runtime, jwt, documents: new SeenDocuments(runtime.engine) };
}

/** What the proxy reads of a `Request`. Building a real one would be most of a replay's time. */
class ReplayedRequest {
  readonly method: string;
  readonly url: string;
  readonly headers: Headers;
  readonly #text: string | undefined;

  constructor({ method, url, fields, body }: RecordedRequest) {
    this.method = method;
    this.url = url;
    this.headers = headersOf(fields);
    this.#text = body;
  }

  get body() {
    return new Response(this.#text).body;
  }

  async arrayBuffer() {
    return utf8(this.#text ?? "").buffer;
  }
}

export const contextOf = (runtime: Runtime, recorded: RecordedRequest): RequestContext => ({
  runtime,
  request: new ReplayedRequest(recorded) as unknown as Request,
  env: {},
  mount: "",
  api: "",
  defer() {},
});
