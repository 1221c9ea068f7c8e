import { fromBase64 } from "../util/bytes.ts";
import { ConfigError } from "./error.ts";
import { httpUrl, parseFields } from "./fields.ts";

/** The Worker's vars, secrets and bindings. */
export type Env = Record<string, unknown>;

/** A text binding without the white space that pasting and `echo` add. Empty counts as unset. */
export function optionalText(env: Env, name: string): string | undefined {
  const value = env[name] ?? "";
  if (typeof value !== "string") throw new ConfigError(`${name}: expected text, got a ${typeof value}`);
  return value.trim() || undefined;
}

function requiredText(env: Env, name: string, expected: string): string {
  const value = optionalText(env, name);
  if (value === undefined) throw new ConfigError(`${name}: is not set, expected ${expected}`);
  return value;
}

/** A URL that a path can be appended to. */
export function baseUrl(name: string, value: unknown): string {
  const url = new URL(parseFields(httpUrl, value, name));
  if (url.username || url.password || url.search || url.hash) {
    throw new ConfigError(`${name}: expected a URL without credentials, query or fragment`);
  }
  return url.origin + url.pathname.replace(/\/+$/, "");
}

export const originUrl = (env: Env) =>
  baseUrl("ORIGIN_URL", requiredText(env, "ORIGIN_URL", "the API's base URL"));

export interface RedisAccess {
  url: string;
  token: string;
}

export function redisAccess(env: Env): RedisAccess {
  const url = requiredText(env, "UPSTASH_REDIS_REST_URL", "the REST URL from Upstash's console");
  const token = requiredText(env, "UPSTASH_REDIS_REST_TOKEN", "the REST token from Upstash's console");
  if (/[^!-~]|^["'].*["']$/.test(token)) {
    throw new ConfigError("UPSTASH_REDIS_REST_TOKEN: expected one line of ASCII, without quotes or spaces");
  }
  return { url: baseUrl("UPSTASH_REDIS_REST_URL", url), token };
}

/** The keys in a Standard Webhooks secret, which holds several during a rotation. */
export function webhookKeys(name: string, secrets: string | undefined): Uint8Array<ArrayBuffer>[] {
  return (secrets?.match(/\S+/g) ?? []).map((secret) => {
    const key = fromBase64(secret.replace(/^whsec_/, ""));
    if (key?.length) return key;
    throw new ConfigError(`${name}: expected "whsec_" followed by base64, as \`edgestash secret\` makes`);
  });
}
