// A client seldom asks who it is, and a replay has to know at every request. So the recorder asks the origin.

import { type Env, originUrl } from "../../../config/bindings.ts";
import type { IdentityRule } from "../../../config/identity-schema.ts";
import { cookieValues, parseCookies } from "../../../http/cookies.ts";
import { credentialAt } from "../../../identity/credentials.ts";
import { LOOKUP_TIMEOUT_MS, MAX_LOOKUP_BYTES } from "../../../limits.ts";
import { Origin, originSecret } from "../../../proxy/origin/origin.ts";
import { recentMap } from "../../../util/bounded-map.ts";
import { collect, discard } from "../../../util/collect.ts";
import { KNOWN_LOOKUPS } from "../amend/identity.ts";
import type { Capture, Pair } from "../recording/exchange.ts";
import { PROFILE_PATH } from "../recording/recording.ts";
import { looksLikeId } from "../templates.ts";

export type Unnumbered = Omit<Capture, "source" | "number">;

export const now = (): number => performance.timeOrigin + performance.now();

/** Paths that clients were seen to ask, and that might be a lookup. */
const MAX_CANDIDATES = 3;

export class Probes {
  readonly #origin: Origin;
  readonly #rules: readonly IdentityRule[];
  readonly #record: (capture: Unnumbered) => void;
  readonly #candidates = new Set<string>();
  /** The probe for each path and credential since the last write. */
  #asked = recentMap<Promise<void>>(1000);

  constructor(bindings: Env, rules: readonly IdentityRule[], record: (capture: Unnumbered) => void) {
    this.#origin = new Origin(originUrl(bindings), LOOKUP_TIMEOUT_MS, undefined, originSecret(bindings));
    this.#rules = rules;
    this.#record = record;
  }

  /** Anybody's write may have changed who somebody is. */
  wrote(): void {
    this.#asked = recentMap(1000);
  }

  read({ url: { pathname, search }, status }: Unnumbered): void {
    const isProfile =
      status === 200 && !search && PROFILE_PATH.test(pathname) && !pathname.split("/").some(looksLikeId);
    if (isProfile && this.#candidates.size < MAX_CANDIDATES) this.#candidates.add(pathname);
  }

  /** Resolves once the recording says who holds these headers' credentials, as far as the origin tells. */
  async identify(headers: Headers, publicOrigin: string): Promise<void> {
    const names = ["cookie", "authorization", ...this.#rules.flatMap(({ header }) => header ?? [])];
    const credentials = [...headers].filter(([name]) => names.includes(name));
    for (const path of credentials.length > 0 ? this.#lookupsFor(headers) : []) {
      const key = JSON.stringify([path, credentials]);
      const asking = this.#asked.get(key) ?? this.#ask(path, credentials, publicOrigin);
      this.#asked.set(key, asking);
      await asking;
    }
  }

  #lookupsFor(headers: Headers): Iterable<string> {
    if (this.#rules.length > 0)
      return this.#rules.flatMap((rule) => (credentialAt(rule, headers) && rule.lookup) || []);
    const cookies = parseCookies(headers.get("cookie"));
    const known = KNOWN_LOOKUPS.filter(({ cookie }) => cookieValues(cookies, cookie).length > 0);
    return new Set([...known.flatMap(({ lookup }) => lookup ?? []), ...this.#candidates]);
  }

  async #ask(path: string, credentials: Pair[], publicOrigin: string): Promise<void> {
    const start = now();
    const headers: Pair[] = [...credentials, ["accept", "application/json"]];
    try {
      const response = await this.#origin.send({
        method: "GET",
        target: path,
        headers: new Headers(headers),
      });
      const collected = await collect(response, { maxBytes: MAX_LOOKUP_BYTES, waitMs: LOOKUP_TIMEOUT_MS });
      if ("overflow" in collected) return discard(collected.stream);
      const responseBody = Buffer.from(collected.bytes);
      const request = {
        method: "GET",
        url: new URL(publicOrigin + path),
        requestHeaders: headers,
        requestBody: undefined,
      };
      const { status } = response;
      this.#record({
        ...request,
        start,
        end: now(),
        status,
        responseHeaders: [...response.headers],
        responseBody,
        probe: true,
      });
    } catch {
      // The lesson counts the sessions that no lookup named.
    }
  }
}
