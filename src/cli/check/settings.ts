// Settings that are valid, and seldom what was meant.
import type { Settings } from "../../config/schema.ts";
import { isSafe } from "../../http/methods.ts";

export function* settingWarnings({ routes, jwt, audit }: Settings): Generator<string> {
  for (const [
    index,
    { methods, clears = [], clearsEverywhere, writeThrough, cacheBody },
  ] of routes.entries()) {
    const place = `CACHE.routes[${index}].methods`;
    if (!methods) continue;
    if (methods.includes("HEAD") && !methods.includes("GET"))
      yield `${place}: HEAD counts as GET, so write GET.`;
    if (methods.every(isSafe) && (clears.length > 0 || clearsEverywhere.length > 0 || writeThrough)) {
      yield `${place} has no write, so the route never clears or writes through.`;
    }
    if (cacheBody && !methods.includes("POST")) yield `${place} has no POST, so cacheBody does nothing.`;
  }
  if (jwt.jwksUrl && !(jwt.issuer && jwt.audience)) {
    yield "CACHE.jwt: without both issuer and audience, a token that these keys signed for another API is accepted too.";
  }
  if (audit.shadow) yield "CACHE.audit.shadow is on: the origin answers every request.";
}
