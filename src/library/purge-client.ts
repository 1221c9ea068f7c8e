import type { Explanation } from "../admin/explain/explanation.ts";
import { sign, signedContent } from "../admin/hmac.ts";
import type { PurgeTarget } from "../cache/purge/targets.ts";
import { baseUrl, webhookKeys } from "../config/bindings.ts";
import { ConfigError } from "../config/error.ts";
import { isStoredSecret, readSecret, type StoredSecret } from "../config/secrets.ts";
import { type Bytes, randomText, toBase64, utf8 } from "../util/bytes.ts";
import { sleep } from "../util/time.ts";
import { SECOND } from "../util/units.ts";

export interface PurgeClientOptions {
  /** The Worker's base URL, or that of its `/_cache/purge` route. */
  url: string;
  /** The Worker's `PURGE_SECRET`. With several, each signs. */
  secret: string | StoredSecret;
  /** Further attempts after a 502, 503, 504 or no answer. Default: 3. */
  retries?: number;
  /** The wait for one attempt. It must exceed the longest lease. Default: 65,000. */
  timeoutMs?: number;
  /** Default: the global `fetch`. */
  fetch?: (url: string, init: RequestInit) => Promise<Response>;
}

export interface ExplainOptions {
  /** Default: POST with a `body`, and otherwise GET. */
  method?: string | undefined;
  /** Taken for JSON, unless the headers have a `Content-Type`. */
  body?: string | undefined;
}

export interface PurgeClient {
  /** Resolves once the purge is final. Otherwise it rejects with a `PurgeError`. */
  purge(target: PurgeTarget | readonly PurgeTarget[]): Promise<{ replayed: boolean }>;
  /** What the cache would do with a request for `url`, and why. The request is not sent. */
  explain(url: string, headers?: Record<string, string>, options?: ExplainOptions): Promise<Explanation>;
}

/** The Worker did not confirm. */
export class PurgeError extends Error {
  override name = "PurgeError";
  /** The last HTTP status, or undefined if there was no answer. */
  readonly status: number | undefined;

  constructor(message: string, status?: number, options?: ErrorOptions) {
    super(message, options);
    this.status = status;
  }
}

const RETRIED = [502, 503, 504];
const MAX_PAUSE_MS = 10 * SECOND;

/** JSON would drop an undefined field, and `{ namespace, groups: undefined }` would purge the whole namespace. */
const undefinedAsNull = (key: string, value: unknown) =>
  value ?? (key === "soft" || key === "all" ? undefined : null);

function signingKeys(secret: string | undefined) {
  const keys = webhookKeys("secret", secret);
  if (keys.length === 0) throw new ConfigError("secret: is not set, expected the Worker's PURGE_SECRET");
  return keys;
}

/** Gives the function that calls one of the Worker's signed routes. */
export function signedCaller(options: PurgeClientOptions) {
  const { retries = 3, timeoutMs = 65 * SECOND, fetch: send = (url, init) => fetch(url, init) } = options;
  const base = baseUrl("url", options.url).replace(/\/_cache\/purge$/, "");
  const { secret } = options;
  if (!isStoredSecret(secret)) signingKeys(secret);

  async function attempt(route: string, id: string, body: string, keys: Bytes[]) {
    const timestamp = String(Math.floor(Date.now() / SECOND));
    const content = signedContent(`${id}.${timestamp}.`, utf8(body));
    const signatures = await Promise.all(keys.map(async (key) => `v1,${toBase64(await sign(key, content))}`));
    const headers = {
      "content-type": "application/json",
      "webhook-id": id,
      "webhook-timestamp": timestamp,
      "webhook-signature": signatures.join(" "),
    };
    const signal = AbortSignal.timeout(timeoutMs);
    const response = await send(`${base}/_cache/${route}`, {
      method: "POST",
      headers,
      body,
      redirect: "manual",
      signal,
    });
    const reply: Record<string, unknown> = Object(await response.json().catch(() => undefined));
    return { status: response.status, reply, pauseMs: Number(response.headers.get("retry-after")) * SECOND };
  }

  /** `proof` is a field of edgestash's answer, so that a login page or an API's catch-all 200 does not pass. */
  async function call(route: string, payload: unknown, proof: string) {
    const [id, body] = [`msg_${randomText(22)}`, JSON.stringify(payload, undefinedAsNull)];
    const keys = signingKeys(isStoredSecret(secret) ? await readSecret("secret", secret) : secret);
    for (let attempts = 1; ; attempts++) {
      const result = await attempt(route, id, body, keys).catch((cause: unknown) => ({ cause }));
      const answered = "status" in result;
      if (answered && result.status === 200 && result.reply[proof]) return result.reply;
      if (attempts <= retries && (!answered || RETRIED.includes(result.status))) {
        await sleep(Math.min(MAX_PAUSE_MS, (answered && result.pauseMs) || 100 * 2 ** attempts));
      } else if (answered) {
        const detail = result.reply.detail ?? "the answer is not edgestash's";
        throw new PurgeError(`${route} failed with status ${result.status}: ${detail}`, result.status);
      } else {
        throw new PurgeError(`${route} failed: no answer from ${base}`, undefined, result);
      }
    }
  }
  return call;
}

/**
 * A client for backends.
 *
 * @example
 * const cache = createPurgeClient({ url: "https://api.example.com", secret: process.env.PURGE_SECRET! });
 * await cache.purge({ namespace: "u1", groups: ["orders"] });
 */
export function createPurgeClient(options: PurgeClientOptions): PurgeClient {
  const call = signedCaller(options);
  return {
    purge: async (target) => ({ replayed: (await call("purge", target, "ok")).replayed === true }),
    explain: async (url, headers = {}, { method, body } = {}) => {
      const asked = {
        url,
        headers,
        ...(method !== undefined && { method }),
        ...(body !== undefined && { body }),
      };
      return (await call("explain", asked, "would")) as unknown as Explanation;
    },
  };
}
