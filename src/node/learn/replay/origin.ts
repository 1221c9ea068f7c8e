// The origin of a replay, which answers from the recording.
import { isBodiless } from "../../../http/reuse.ts";
import { type Exchange, succeeded } from "../recording/exchange.ts";
import { headersOf } from "../recording/headers.ts";
import type { Callers } from "./callers.ts";

/** Names the exchange that an answer is from. The Worker stores it with the entry, so a hit tells what it served. */
export const RECORDED_AS = "x-recorded-as";

/** A recording keeps no bodies. In their place go short ones, of which GraphQL's and tRPC's rules say the same. */
function bodyLike(exchange: Exchange, judged: boolean): string | null {
  const { body } = exchange;
  if (body?.results?.nothingRan) return '{"errors":[{"message":"PersistedQueryNotFound"}]}';
  if (body?.results?.failed || body?.reportsErrors)
    return body.results?.parts.size ? '{"data":{},"errors":[{}]}' : '{"errors":[{}]}';
  return judged && (succeeded(exchange) || !body || body.results) ? '{"data":{},"result":{}}' : null;
}

export class RecordedOrigin {
  readonly #callers: Callers;
  readonly #maxBodyBytes: number;
  #exchange: Exchange | undefined;
  #judged = false;
  #answered = false;

  constructor(callers: Callers, maxBodyBytes: number) {
    this.#callers = callers;
    this.#maxBodyBytes = maxBodyBytes;
  }

  /** Says which exchange the Worker is about to handle. `judged`: it may look at a good answer's body, which is slow. */
  expect(exchange: Exchange, judged: boolean): void {
    this.#judged = judged;
    this.#exchange = exchange;
    this.#answered = false;
  }

  async fetch(url: string, { method, headers }: RequestInit): Promise<Response> {
    const exchange = this.#exchange as Exchange;
    const { request, index } = exchange;
    const target = url.slice(request.origin.length);
    const moment = this.#answered ? index + 1 : index;
    const identity = method === "GET" ? this.#callers.lookUp(target, headers as Headers, moment) : undefined;
    const isClients = method === request.method && target === request.path + request.search;
    if (identity !== undefined && !isClients) return new Response(identity);
    this.#answered = true;
    return this.#recorded(exchange, identity ?? bodyLike(exchange, this.#judged));
  }

  #recorded({ status, fields, index, body }: Exchange, text: string | null): Response {
    if (status === 0) throw new Error("The recording has no answer.");
    const response = new Response(isBodiless(status) ? null : text, { status, headers: headersOf(fields) });
    response.headers.set(RECORDED_AS, String(index));
    if (body && body.size > this.#maxBodyBytes) response.headers.set("content-length", String(body.size));
    return response;
  }
}
