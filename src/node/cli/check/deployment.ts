// Mistakes in what a Wrangler file says around the configuration.
import type { Settings } from "../../../config/schema.ts";
import { KB } from "../../../util/units.ts";

export type Table = Record<string, unknown>;

export const tableOf = (value: unknown): Table =>
  typeof value === "object" && value ? (value as Table) : {};

export const MAX_VAR_BYTES = 5 * KB;
const SECRETS = ["UPSTASH_REDIS_REST_TOKEN", "PURGE_SECRET", "JWT_SECRET", "ORIGIN_SECRET"];

/** What a file shows of the Worker's bindings. One with the settings alone shows none, and cannot say what is missing. */
export interface Bindings {
  vars: Table;
  isDeclared?: (name: string) => boolean;
}

export function bindingsOf(worker: Table): Required<Bindings> {
  const vars = tableOf(worker.vars);
  const stored = [worker.secrets_store_secrets].flat().map((secret) => tableOf(secret).binding);
  const secrets = [tableOf(worker.secrets).required, stored].flat();
  return { vars, isDeclared: (name) => name in vars || secrets.includes(name) };
}

export const varBytes = (value: unknown): number =>
  Buffer.byteLength(typeof value === "string" ? value : JSON.stringify(value ?? {}));

/** `settings` is undefined where the configuration is not valid. */
export function* deploymentWarnings(worker: Table, settings: Settings | undefined): Generator<string> {
  const { vars, isDeclared } = bindingsOf(worker);
  if (tableOf(worker.cache).enabled === true) {
    yield "cache.enabled puts Cloudflare's own cache in front of the Worker, where no purge reaches it. Set it to false.";
  }

  const origin = String(vars.ORIGIN_URL ?? "").trim();
  const required = tableOf(worker.secrets).required;
  if (!origin && ("ORIGIN_URL" in vars || !isDeclared("ORIGIN_URL"))) {
    yield "vars.ORIGIN_URL is not set. The local stack uses the demo shop, but a deployed Worker answers 500.";
  }

  const bytes = varBytes(vars.CACHE);
  if (bytes > MAX_VAR_BYTES) {
    yield `vars.CACHE is ${bytes} bytes, and Cloudflare takes ${MAX_VAR_BYTES} at most. Pass it to createApp(config) instead.`;
  }
  const misspelt = Object.keys(vars).find((name) => name !== "CACHE" && /^(cache|routes)$/i.test(name));
  const misplaced = misspelt ? `vars.${misspelt}` : "CACHE" in worker && "CACHE outside vars";
  if (misplaced) yield `The Worker does not read ${misplaced}. Its settings belong in vars.CACHE.`;

  const hookSecrets = Object.values(settings?.hooks ?? {}).map(({ secret }) => secret);
  for (const [name, value] of Object.entries(vars)) {
    if (value && ([...SECRETS, ...hookSecrets].includes(name) || String(value).startsWith("whsec_"))) {
      yield `vars.${name} is a secret in plain text. Remove it, and set a new one with \`wrangler secret put ${name}\`.`;
    }
  }

  if (!settings || !Array.isArray(required)) return;
  const hasClaim = settings.routes.some(({ namespace }) => "claim" in Object(namespace));
  if (hasClaim && !settings.jwt.jwksUrl && !isDeclared("JWT_SECRET")) {
    yield "A claim namespace needs jwt.jwksUrl or JWT_SECRET, which secrets.required does not list. Without it the Worker answers 500.";
  }
  for (const [name, { secret }] of Object.entries(settings.hooks)) {
    // Not by its name: somebody may have put the secret itself there.
    if (!isDeclared(secret))
      yield `secrets.required does not list the binding that CACHE.hooks.${name}.secret names.`;
  }
}
