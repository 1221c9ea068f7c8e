import type { Expected } from "../admin/explain.ts";

/** The credential that a route expects, in words. */
export function describeCredential(expected: Expected): string {
  if ("claim" in expected) return `a bearer JWT with the claim "${expected.claim}"`;
  return "header" in expected ? `the header "${expected.header}"` : `the cookie "${expected.cookie}"`;
}

/** The option that sends it. */
export function credentialOption(expected: Expected): string {
  if ("claim" in expected) return '-H "Authorization: Bearer …"';
  return "header" in expected ? `-H "${expected.header}: …"` : `-H "Cookie: ${expected.cookie}=…"`;
}
