import { Problem } from "../http/problem.ts";
import { MAX_PURGE_BYTES } from "../limits.ts";
import type { RequestContext } from "../proxy/runtime.ts";
import { collect, discard } from "../util/collect.ts";
import { parseExact } from "../util/json.ts";
import { SECOND } from "../util/units.ts";
import { type Signed, verifyStandard } from "./schemes.ts";

export async function readSigned(request: Request, maxBytes: number): Promise<Signed> {
  const collected = await collect(request, { maxBytes, waitMs: 10 * SECOND }).catch(() => {
    throw new Problem(400, "The body broke off.");
  });
  if ("bytes" in collected) return { url: request.url, headers: request.headers, body: collected.bytes };
  discard(collected.stream);
  if (collected.overflow === "too-slow") throw new Problem(408, "The body took too long to arrive.");
  throw new Problem(413, `The body may be ${maxBytes} bytes at most.`);
}

export function parseJson(text: string): unknown {
  try {
    return parseExact(text);
  } catch {
    throw new Problem(400, "The body is not valid JSON.");
  }
}

/** Reads a request that must be signed with `PURGE_SECRET`. */
export async function ownRequest({ request, runtime }: RequestContext) {
  if (runtime.purgeKeys.length === 0)
    throw new Problem(401, "PURGE_SECRET is not set, so no signature can match.");
  const signed = await readSigned(request, MAX_PURGE_BYTES);
  const delivery = await verifyStandard(signed, runtime.purgeKeys);
  return { signed, delivery, payload: parseJson(new TextDecoder().decode(signed.body)) };
}
