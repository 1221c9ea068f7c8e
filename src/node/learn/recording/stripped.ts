// Without its credentials a recording shows all users as one, and whatever is learnt from it would be wrong.
import { Routes } from "../../../config/routes.ts";
import type { Settings } from "../../../config/schema.ts";
import { credentialsIn } from "../../../identity/credentials.ts";
import { isAboutSessions } from "../endpoints.ts";
import type { Exchange } from "./exchange.ts";
import { headersOf } from "./headers.ts";

export const HOW_TO_EXPORT =
  "Chrome and Edge strip cookies and Authorization by default: in the settings of DevTools, under Network, tick " +
  '"Allow to generate HAR with sensitive data", then choose "Export HAR (with sensitive data)". Firefox\'s ' +
  '"Save All As HAR" and Playwright\'s recordHar keep them, and `edgestash dev --learn` needs no file.';

const REDACTED = /redacted|sanitized|obfuscated|^(bearer )?[[<]?(\*+|removed|hidden)?[\]>]?$/i;

export function hasCredentials(exchanges: Exchange[], settings: Settings): boolean {
  const routes = new Routes(settings.routes, settings.identity);
  // Chrome leaves an app's API key in. That is no sign of the credential that the configuration names.
  const namesOne =
    settings.identity.length > 0 || settings.routes.some(({ namespace }) => typeof namespace === "object");
  return exchanges.some(({ request }) => {
    const headers = headersOf(request.fields);
    const { named, apiKeys } = credentialsIn(headers, routes);
    const cookies = headers.get("cookie")?.split(";") ?? [];
    return [
      headers.get("authorization") ?? "",
      ...cookies.map((pair) => pair.replace(/^[^=]*=/, "")),
      ...[...named, ...(namesOne ? [] : apiKeys)].map((credential) => credential.at(-1) ?? ""),
    ].some((value) => !REDACTED.test(value));
  });
}

/** Throws if a recording without credentials should have had some. */
export function refuseIfStripped(exchanges: Exchange[], settings: Settings, creators: Set<string>): void {
  const routes = new Routes(settings.routes);
  const matched = exchanges.flatMap(({ request }) => routes.match(request.method, request.path)?.route ?? []);
  const expected =
    matched.some(({ namespace = "public" }) => namespace !== "public") ||
    exchanges.some(({ request }) => request.method === "POST" && isAboutSessions(request.path)) ||
    (matched.length === 0 && creators.has("WebInspector"));
  if (expected)
    throw new Error(
      `No request in the recording has a cookie or a token, so users cannot be told apart. ${HOW_TO_EXPORT}`,
    );
}
