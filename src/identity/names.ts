// From a token's claims or a lookup's answer to a caller.
import type { IdentityRule } from "../config/identity-schema.ts";
import { asName } from "../util/json.ts";
import type { Log } from "../util/log.ts";
import type { Names } from "./identity.ts";

/** Which fields name the caller. */
export type NamingRule = Pick<IdentityRule, "user" | "tenant">;

/** A value by its whole name, as in `https://example.com/org`, or else by a dotted path. A list on the way gives a list. */
export function valueAt(from: unknown, path: string): unknown {
  if (typeof from !== "object" || from === null) return from === null ? null : undefined;
  if (Object.hasOwn(from, path)) return Object(from)[path];
  if (Array.isArray(from) && !/^\d+(\.|$)/.test(path)) return from.flatMap((item) => valueAt(item, path));
  const keys = Object.keys(from).filter((key) => path.startsWith(`${key}.`));
  const [key] = keys.sort((a, b) => a.length - b.length);
  return key === undefined ? undefined : valueAt(Object(from)[key], path.slice(key.length + 1));
}

const isAbsent = (value: unknown) => value === undefined || value === null || value === "";

/** Null if it names no user. Text, which quotes nothing of it, if it has another shape than the rule expects. */
export function namesIn(answer: unknown, rule: NamingRule): Names | null | string {
  const given = valueAt(answer, rule.user);
  if (isAbsent(given)) return null;
  const user = asName(given);
  if (user === undefined) return `${rule.user} is neither text nor a whole number`;
  const listed = rule.tenant ? [valueAt(answer, rule.tenant)].flat().filter((one) => !isAbsent(one)) : [];
  const tenants = listed.flatMap((one) => asName(one) ?? []);
  if (tenants.length < listed.length)
    return `${rule.tenant} is neither text, a whole number nor a list of those`;
  return { user, tenants: [...new Set(tenants)].sort() };
}

/** For each rule, the one user so far who has lacked its `tenant` field, or null once there is no more to learn. */
const firstWithoutTenant = new WeakMap<NamingRule, string | null>();

/** A misspelt `tenant` looks like a user who has none. Logs it if this isolate's first two users both lack the field. */
export function watchTenantField(answer: unknown, rule: NamingRule, log: Log): void {
  const first = firstWithoutTenant.get(rule);
  const user = rule.tenant && first !== null ? asName(valueAt(answer, rule.user)) : undefined;
  if (!rule.tenant || !user) return;
  const lacks = valueAt(answer, rule.tenant) === undefined;
  if (lacks && user === first) return;
  firstWithoutTenant.set(rule, lacks && !first ? user : null);
  if (lacks && first)
    log.error("identity", `no user so far has ${rule.tenant}. If it is misspelt, teammates read old answers`);
}
