// A write and how it ended, as plain data for clears.ts.
import { usesIdentity } from "../../config/route-schema.ts";
import { disprovesCopy } from "../../http/reuse.ts";
import { isApiKey } from "../../identity/credentials.ts";
import { type Identity, UNKNOWN, type Unknown, type Writer } from "../../identity/identity.ts";
import type { WriteIntent } from "../intent.ts";
import type { RequestContext } from "../runtime.ts";

export interface Write extends Pick<WriteIntent, "routed" | "clears" | "also"> {
  method: string;
  /** As the client wrote it, and the path at which the app is mounted. */
  url: URL;
  mount: string;
  /** The writer by the route's own `claim`, `header` or `cookie`, if it has one. */
  who: Identity | Unknown | undefined;
  /** The holders of its credentials, by `identity`. */
  writers: Writer[];
  /** False for a POST that is probably a read: only what the origin names is cleared. */
  certain: boolean;
}

export interface Outcome {
  /** `changed`: it may have run. `conflict`: it did not, and shows that a copy of its URL is out of date. */
  effect: "changed" | "conflict" | "none";
  /** 0 where the origin gave no answer. */
  status: number;
  headers: Headers;
  /** The write's, and any that only its outcome shows. */
  writers: Writer[];
}

/** On a `cacheBody` route, a POST that may be a read clears only if the configuration says what to clear. */
export function isCertain({ routed, doubt }: WriteIntent, hasWriters: boolean): boolean {
  const route = routed.match?.route;
  if (!doubt || route?.protocol) return true;
  // `route`: it is a read that was not cached only because its route has `bypass`.
  if (hasWriters) return doubt !== "route";
  return Boolean(route?.clears?.length || route?.clearsEverywhere.length);
}

const anyNamed = (writers: readonly Writer[]) => writers.some(({ kind }) => kind === "named");

export function describeWrite(
  { request, runtime, mount }: RequestContext,
  write: Omit<Write, "method" | "url" | "mount" | "writers">,
  writers: Writer[],
): Write {
  const { identity } = runtime.settings;
  const url = new URL(request.url);
  const byOtherCredential =
    identity.length > 0 &&
    !anyNamed(writers) &&
    typeof write.who !== "object" &&
    (runtime.identity.keyed.hasOtherCredential(identity, request.headers) ||
      [...url.searchParams.keys()].some((name) => isApiKey(name.toLowerCase())));
  return {
    ...write,
    method: request.method,
    url,
    mount,
    writers: byOtherCredential ? [...writers, UNKNOWN] : writers,
  };
}

/** `ran`: a protocol knows better than the status whether anything ran. */
export function outcomeOf(
  { certain, method, routed, writers }: Write,
  response?: Response,
  ran?: boolean,
): Outcome {
  const { status = 0, headers = new Headers(), ok = false } = response ?? {};
  // After a 5xx or a timeout the write may have happened.
  const mayHaveRun = ran ?? (status < 400 || status >= 500);
  const effect = !certain ? "none" : mayHaveRun ? "changed" : disprovesCopy(status) ? "conflict" : "none";
  // Anybody may POST to a sign-in or a contact form. Whoever may replace a user's resource was known to the origin.
  const route = routed.match?.route;
  const byStranger =
    ok && method !== "POST" && route && usesIdentity(route) && !route.bypass && !anyNamed(writers);
  return {
    effect,
    status,
    headers,
    writers: byStranger && !route.protocol ? [...writers, UNKNOWN] : writers,
  };
}
