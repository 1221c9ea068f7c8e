// From a caller to the reader of a "user" or "tenant" route.
import type { Succession } from "../cache/key/address.ts";
import { MAX_TENANTS } from "../limits.ts";
import { quickDigest } from "../util/bytes.ts";
import { type Identity, type Names, namespacesOf } from "./identity.ts";
import type { Keyed } from "./keyed.ts";

/**
 * `credential` is a digest of what the caller proved themselves with, and `others` is all else that the origin is sent
 * and may go by. So the entry holds an answer to this very request, whatever the names are.
 */
export function userReader(
  names: Names,
  credential: string,
  others: readonly Keyed[],
  succession: Succession,
): Identity | "no-tenant" {
  if (names.tenants.length > MAX_TENANTS) return "no-tenant";
  // With the names, so that a session that changes hands or tenant leaves its entries behind.
  const reader = quickDigest("caller", credential, others, names.user, names.tenants);
  return { reader, namespaces: namespacesOf(names), nameable: false, succession };
}

/** `others`: what keeps members of the tenant apart. */
export function tenantReader(
  { tenants }: Names,
  others: readonly Keyed[],
  succession?: Succession,
): Identity | "no-tenant" {
  if (tenants.length !== 1) return "no-tenant";
  return {
    reader: quickDigest("members", tenants, others),
    namespaces: tenants,
    nameable: false,
    succession,
  };
}
