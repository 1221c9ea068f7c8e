// Asks the origin who holds a credential.
import { UpstreamError } from "../../cache/request.ts";
import type { IdentityRule } from "../../config/identity-schema.ts";
import type { Names } from "../../identity/identity.ts";
import { namesIn, valueAt, watchTenantField } from "../../identity/names.ts";
import { LOOKUP_TIMEOUT_MS, MAX_LOOKUP_BYTES } from "../../limits.ts";
import { collect, discard } from "../../util/collect.ts";
import { parseExact } from "../../util/json.ts";
import type { Log } from "../../util/log.ts";
import type { Runtime } from "../runtime.ts";

export interface LookupAnswer {
  /** Null: nobody. Undefined: the lookup failed, which has been logged. */
  names: Names | null | undefined;
  setCookie: string[];
}

/** Text says what went wrong, and quotes nothing of the answer. */
async function namesFrom(
  response: Response,
  rule: IdentityRule,
  waitMs: number,
  log: Log,
): Promise<Names | null | string> {
  const { status } = response;
  if (status < 200 || status > 299) {
    discard(response.body);
    if (status === 401 || status === 403) return null;
    return `it answered ${status}${status < 400 ? ", and no redirect is followed" : ""}`;
  }
  const collected = await collect(response, { maxBytes: MAX_LOOKUP_BYTES, waitMs }).catch(() => undefined);
  if (!collected) return "its answer broke off";
  if ("overflow" in collected) {
    discard(collected.stream);
    return collected.overflow === "too-large"
      ? `its answer is too large, over ${MAX_LOOKUP_BYTES} bytes`
      : "timeout";
  }
  let answer: unknown;
  try {
    answer = parseExact(new TextDecoder().decode(collected.bytes).trim() || "null");
  } catch {
    return "its answer is not JSON";
  }
  watchTenantField(answer, rule, log);
  const isBlank = Object.keys(answer ?? {}).length === 0;
  return isBlank || valueAt(answer, rule.user) !== undefined ? namesIn(answer, rule) : NO_USER;
}

const NO_USER = "no user";

export async function lookUp(
  { origin, signals, settings }: Runtime,
  rule: IdentityRule,
  headers: Headers,
): Promise<LookupAnswer> {
  const timeoutMs = Math.min(LOOKUP_TIMEOUT_MS, settings.originTimeout);
  const deadline = Date.now() + timeoutMs;
  let names: Names | null | string;
  let setCookie: string[] = [];
  try {
    const response = await origin.send({
      method: "GET",
      target: rule.lookup ?? "/",
      headers,
      decode: true,
      timeoutMs,
    });
    setCookie = response.headers.getSetCookie();
    names = await namesFrom(response, rule, deadline - Date.now(), signals);
  } catch (error) {
    if (!(error instanceof UpstreamError)) throw error;
    names = error.reason;
  }
  if (typeof names !== "string") return { names, setCookie };
  const path = rule.lookup?.split("?", 1)[0];
  // It means nobody. But so does a misspelt path, for every caller, and that should be seen.
  if (names === NO_USER) signals.error("identity", `the lookup ${path} gave an answer without ${rule.user}`);
  else signals.error("identity", `the lookup ${path} failed: ${names}`);
  return { names: names === NO_USER ? null : undefined, setCookie };
}
