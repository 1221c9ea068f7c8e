// Who a write is from, before it and after it.
import type { IdentityRule } from "../config/identity-schema.ts";
import type { Caller } from "./caller.ts";
import { credentialAt } from "./credentials.ts";
import { named, UNKNOWN, type Writer } from "./identity.ts";
import type { Session } from "./session.ts";
import { tokenWriters } from "./tokens.ts";

/** The holders of a request's credentials, by the rule that names them. */
export type Writers = Map<IdentityRule, Writer[]>;

async function holderOf(session: Session): Promise<Writer> {
  const confirmed = await session.confirm("clear");
  return confirmed || session.lastNames ? named(session.lastNames) : UNKNOWN;
}

async function byRule(rules: readonly IdentityRule[], find: (rule: IdentityRule) => Promise<Writer[]>) {
  const writers: Writers = new Map();
  // In turn, since one lookup may change a cookie that the next is sent.
  for (const rule of rules) writers.set(rule, await find(rule));
  return writers;
}

/** Call it before the write is sent, which may end a session. */
export const writersBefore = (caller: Caller): Promise<Writers> =>
  byRule(caller.rules, async (rule) =>
    rule.lookup
      ? [await holderOf(caller.session(rule))]
      : tokenWriters(caller.at.runtime.jwt, rule, caller.headers),
  );

/** For a request that only its answer shows to be a write. It is too late to ask the origin. */
export const lastWriters = (caller: Caller): Promise<Writers> =>
  byRule(caller.rules, async (rule) =>
    rule.lookup
      ? [named(caller.firstSession(rule).lastNames)]
      : tokenWriters(caller.at.runtime.jwt, rule, caller.headers),
  );

/** The rules by which a write may have moved its sender to a tenant: as a switch does, or a sign-up by invitation. */
export function rulesThatMayMove(caller: Caller): IdentityRule[] {
  const headers = caller.withCookies();
  return caller.at.runtime.settings.identity.filter(
    (rule) =>
      rule.tenant && (rule.lookup || caller.changes.has(rule)) && credentialAt(rule, headers) !== undefined,
  );
}

/** Who holds the client's credential once the write has been answered. Undefined if the lookup failed. */
export async function writersAfter(caller: Caller, rule: IdentityRule): Promise<Writer[] | undefined> {
  if (!rule.lookup) return tokenWriters(caller.at.runtime.jwt, rule, caller.withCookies());
  const session = caller.session(rule);
  return (await session.askOrigin()) ? [named(session.answer?.names ?? null)] : undefined;
}
