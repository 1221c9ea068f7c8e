// What an identity lookup would have answered at each moment, going by those answers that were recorded.
import type { IdentityRule } from "../../../config/identity-schema.ts";
import { afterSetCookie } from "../../../http/cookies.ts";
import { isSafe } from "../../../http/methods.ts";
import { credentialAt } from "../../../identity/credentials.ts";
import type { Names } from "../../../identity/identity.ts";
import { namesIn } from "../../../identity/names.ts";
import { parseExact } from "../../../util/json.ts";
import { digestOf } from "../recording/content.ts";
import { type Exchange, type Fields, succeeded } from "../recording/exchange.ts";
import { headersOf } from "../recording/headers.ts";
import { remember } from "../remember.ts";

interface Session {
  /** From which exchange on it was whose. Null is nobody. */
  holders: { from: number; names: Names | null }[];
  /** Whom it is taken for where the recording does not tell. */
  assumed: Names;
  /** Its last write since its last answer, which is taken for the one that changed who holds it. */
  turn?: Exchange | undefined;
}

/** Undefined where the Worker would take the lookup for failed. */
function namesFrom(exchange: Exchange, rule: IdentityRule): Names | null | undefined {
  const { status, body } = exchange;
  if (status === 401 || status === 403 || (status >= 300 && status < 400)) return null;
  if (!succeeded(exchange) || body?.profile === undefined) return undefined;
  try {
    const names = namesIn(parseExact(body.profile.trim() || "null"), rule);
    return typeof names === "string" ? undefined : names;
  } catch {
    return undefined;
  }
}

export class RecordedSessions {
  readonly #rule: IdentityRule;
  readonly #sessions = new Map<string, Session>();
  readonly #byFields = new Map<Fields, Session | undefined>();

  constructor(rule: IdentityRule, exchanges: Exchange[]) {
    this.#rule = rule;
    const lookup = rule.lookup?.replace(/\?.*/, "");
    for (const exchange of exchanges) {
      const { method, path, fields } = exchange.request;
      const session = remember(this.#byFields, fields, () =>
        this.#sessionOf(credentialAt(rule, headersOf(fields))),
      );
      if (!session) continue;
      if (method === "GET" && path === lookup) this.#answered(session, exchange);
      else if (!isSafe(method)) session.turn = exchange;
    }
  }

  /** How many credentials there are, and of how many the recording never says whose they are. */
  get counts(): { all: number; unnamed: number } {
    const sessions = [...new Set(this.#byFields.values())].filter((one) => one !== undefined);
    return { all: sessions.length, unnamed: sessions.filter(({ holders }) => holders.length === 0).length };
  }

  /** The holder of a credential when the exchange at `index` began. */
  holder(credential: string | null | undefined, index: number): Names | null {
    const session = this.#sessionOf(credential);
    if (!session) return null;
    const { holders, assumed } = session;
    const known = holders.findLast(({ from }) => from <= index);
    // A first answer of nobody may follow a sign-out.
    return known ? known.names : (holders[0]?.names ?? assumed);
  }

  #sessionOf(credential: string | null | undefined): Session | undefined {
    if (!credential) return undefined;
    return remember(this.#sessions, credential, () => ({
      holders: [],
      assumed: { user: digestOf(credential), tenants: [] },
    }));
  }

  #answered(session: Session, exchange: Exchange): void {
    const names = namesFrom(exchange, this.#rule);
    if (names === undefined) return;
    const { holders, turn } = session;
    // The Worker asks right after a write, and the recording's client only later.
    const from = turn && (holders.length > 0 || !names) ? turn.index + 1 : exchange.index;
    if (JSON.stringify(holders.at(-1)?.names) !== JSON.stringify(names)) holders.push({ from, names });
    session.turn = undefined;
    const setCookie = headersOf(exchange.fields).getSetCookie();
    const renewed = afterSetCookie(headersOf(exchange.request.fields), setCookie);
    const next = this.#sessionOf(credentialAt(this.#rule, renewed));
    if (next?.holders.length === 0) next.holders.push({ from: exchange.index, names });
  }
}
