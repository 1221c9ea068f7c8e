// A request that is no write may still change a credential's cookie, as a link that signs in or out does.
import { type Answer, amended } from "../../http/cache-status.ts";
import { isRedirect } from "../../http/reuse.ts";
import type { Caller } from "../../identity/caller.ts";
import { lastWriters } from "../../identity/writers.ts";
import { callerOf, followCookies, withLookupCookies } from "../caller.ts";
import type { RoutedUrl } from "../routed-url.ts";
import type { RequestContext } from "../runtime.ts";
import { Clearing } from "./clearing.ts";

export class CookieWatch {
  readonly caller: Caller;
  readonly #context: RequestContext;
  readonly #routed: RoutedUrl;
  #clearFailed = false;

  constructor(context: RequestContext, routed: RoutedUrl) {
    this.caller = callerOf(context, routed);
    this.#context = context;
    this.#routed = routed;
  }

  /** Clears what the cookies in a response of the origin call for. */
  async onOriginResponse(response: Response): Promise<void> {
    // The cookies of a refresh or an audit in the background never reach the client.
    if (this.caller.answered || !response.headers.has("set-cookie")) return;
    const { caller } = this;
    await followCookies(caller, this.#routed, response, "read");
    if (caller.changes.size === 0) return;
    const write = { routed: this.#routed, who: undefined, certain: false };
    const clearing = new Clearing(this.#context, write, caller, await lastWriters(caller));
    if (!(await clearing.forCookies(isRedirect(response.status)))) this.#clearFailed = true;
  }

  /** The answer as its client gets it. */
  complete(given: Answer): Answer | Promise<Answer> {
    const answer = this.#clearFailed ? amended(given, { detail: "clear-failed" }) : given;
    this.caller.answered = true;
    return this.caller.hasLookupCookies ? withLookupCookies(answer, this.#routed, this.caller) : answer;
  }
}
