/** The protocol that is usually served at such a path or pattern. */
export function protocolAt(path: string): "graphql" | "trpc" | undefined {
  if (/\/trpc(\/|\*|$)/i.test(path)) return "trpc";
  return /\/(graphql|gql)(\/|\*|\.json$|$)/i.test(path) ? "graphql" : undefined;
}
