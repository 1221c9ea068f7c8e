// Where the Worker is, and the URL that a path has there.
import { baseUrl } from "../../config/bindings.ts";
import { parseReference } from "../../http/url.ts";
import { DEFAULT_PORT, LOOPBACK } from "../listen.ts";
import { setting } from "./environment.ts";
import { asUsage, UsageError } from "./output.ts";

/** The Worker's base URL. Without `--url`, an absolute `subject` is taken to be served by the Worker itself. */
export function workerAddress(flag: string | undefined, subject = ""): string {
  const parse = (name: string, url: string) => baseUrl(name, url).replace(/\/_cache\/purge$/, "");
  if (flag !== undefined) return asUsage(() => parse("--url (the Worker's address)", flag));
  const configured = setting("EDGESTASH_URL");
  const base = configured && parse("EDGESTASH_URL", configured.value);
  const origin = subject.startsWith("/") ? undefined : parseReference(subject)?.origin;
  if (origin) return base && new URL(base).origin === origin ? base : origin;
  return base ?? parse("PORT", `http://${LOOPBACK}:${process.env.PORT?.trim() || DEFAULT_PORT}`);
}

/** The path and query of `reference`, at the Worker. The path may or may not include the Worker's mount. */
export function atWorker(base: string, reference: string): URL {
  const url = parseReference(reference);
  if (!url)
    throw new UsageError(`Expected a path that starts with "/", or an http(s) URL, got "${reference}".`);
  const mounted = `${new URL(base).origin}${url.pathname}`;
  return new URL((`${mounted}/`.startsWith(`${base}/`) ? mounted : base + url.pathname) + url.search);
}
