import { once } from "node:events";
import { type IncomingMessage, request } from "node:http";
import { pipeline, type Readable, type Transform } from "node:stream";
import { createBrotliDecompress, createUnzip } from "node:zlib";

const SHOWN_BYTES = 4096;
const TIMEOUT_MS = 70_000;
/** A stream may never end, so the page gets what has come by then. */
const BODY_WAIT_MS = 3000;

const DECODERS = new Map<string | undefined, () => Transform>([
  ["gzip", createUnzip],
  ["deflate", createUnzip],
  ["br", createBrotliDecompress],
]);

/** What the page shows of one request and its response. */
export interface Relayed {
  request: string;
  status: number;
  cacheStatus: string | null;
  /** Each as `name: value`. */
  headers?: string[];
  ms: number;
  /** Its beginning only. */
  body: string;
}

export interface RelayOptions {
  method?: string;
  headers?: Record<string, string>;
  body?: string;
}

export const withJson = (method: string, json: object): RelayOptions => ({
  method,
  headers: { "content-type": "application/json" },
  body: JSON.stringify(json),
});

/**
 * Makes a request for the page, which can neither set a cookie nor read responses from another port. `path` starts
 * with a slash. `fetch` would not do: it drops `Host`, and adds `no-cache` to a conditional request.
 */
export async function relay(base: string, path: string, options: RelayOptions = {}): Promise<Relayed> {
  const { method = "GET", headers, body: sent } = options;
  const began = performance.now();
  const framing = sent ? { "content-length": Buffer.byteLength(sent) } : {};
  const outgoing = request(new URL(base + path), {
    method,
    headers: { accept: "*/*", ...headers, ...framing },
    agent: false,
    signal: AbortSignal.timeout(TIMEOUT_MS),
  });
  // A failure after the head shows as a body that is cut short.
  outgoing.on("error", () => {}).end(sent || undefined);
  const [response] = (await once(outgoing, "response")) as [IncomingMessage];
  const body = await beginningOf(decoded(response));
  response.destroy();
  const fields = Object.entries(response.headersDistinct);
  return {
    request: `${method} ${path}`,
    status: response.statusCode ?? 0,
    cacheStatus: response.headersDistinct["cache-status"]?.join(", ") ?? null,
    headers: fields.flatMap(([name, values = []]) => values.map((value) => `${name}: ${value}`)),
    ms: performance.now() - began,
    body,
  };
}

function decoded(response: IncomingMessage): Readable {
  const decoder = DECODERS.get(response.headers["content-encoding"]);
  return decoder ? pipeline(response, decoder(), () => {}) : response;
}

async function beginningOf(body: Readable): Promise<string> {
  const timer = setTimeout(() => body.destroy(), BODY_WAIT_MS);
  let bytes = Buffer.alloc(0);
  try {
    for await (const chunk of body) {
      bytes = Buffer.concat([bytes, chunk]);
      if (bytes.length > SHOWN_BYTES) return `${bytes.subarray(0, SHOWN_BYTES)}…`;
    }
    return bytes.toString();
  } catch {
    return `${bytes}…`;
  } finally {
    clearTimeout(timer);
  }
}
