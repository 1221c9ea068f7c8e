// Bindings to Cloudflare's Secrets Store, which are read by a call where other secrets are text.
import type { Log } from "../util/log.ts";
import { type Defer, within } from "../util/time.ts";
import { MINUTE, SECOND } from "../util/units.ts";
import type { Env } from "./bindings.ts";
import { ConfigError } from "./error.ts";

/** A Secrets Store binding. */
export interface StoredSecret {
  get(): Promise<string>;
}

/** A stored secret can change without a deploy. */
const REREAD_MS = 1 * MINUTE;
const READ_TIMEOUT_MS = 5 * SECOND;

const secrets = new WeakMap<object, { text: string; rereadAt: number }>();
const copies = new WeakMap<Env, Env>();

export const isStoredSecret = (value: unknown): value is StoredSecret =>
  typeof value !== "string" && typeof (value as Partial<StoredSecret> | undefined)?.get === "function";

/** Rejects with a `ConfigError`, which leaves out the cause: nothing says that it is fit for a log. */
export async function readSecret(name: string, binding: StoredSecret): Promise<string> {
  const text = await within(READ_TIMEOUT_MS, (async () => binding.get())()).catch(() => undefined);
  if (typeof text === "string") return text;
  throw new ConfigError(
    `${name}: could not be read from the Secrets Store, see its store_id and secret_name`,
  );
}

async function remember(name: string, binding: StoredSecret): Promise<void> {
  secrets.set(binding, { text: await readSecret(name, binding), rereadAt: Date.now() + REREAD_MS });
}

interface Reader {
  defer: Defer;
  log: Log;
  /** Lets the callers of one request share a first read. Two requests must not: the first may be cancelled. */
  reading?: Map<object, Promise<void>> | undefined;
}

/**
 * `env`, with text in place of those of `names` that are stored secrets. Only a first read is waited for, and if that
 * fails the next call tries again. Later reads run in the background, and if one fails the last value stays.
 */
export function withSecrets(env: Env, names: readonly string[], reader: Reader): Env | Promise<Env> {
  const { defer, log, reading } = reader;
  let copy = copies.get(env) ?? env;
  let firstReads: Promise<void>[] | undefined;
  for (const name of names) {
    const binding = env[name];
    if (!isStoredSecret(binding)) continue;
    const secret = secrets.get(binding);
    if (!secret) {
      const read = reading?.get(binding) ?? remember(name, binding).finally(() => reading?.delete(binding));
      reading?.set(binding, read);
      firstReads = [...(firstReads ?? []), read];
      continue;
    }
    if (Date.now() >= secret.rereadAt) {
      secret.rereadAt = Date.now() + REREAD_MS;
      defer(remember(name, binding).catch((error: Error) => log.error("secret", error.message)));
    }
    // The same object for as long as nothing changes, so that what is built from it is not looked over again.
    if (copy[name] === secret.text) continue;
    copy = { ...copy, [name]: secret.text };
    copies.set(env, copy);
  }
  return firstReads ? Promise.all(firstReads).then(() => withSecrets(env, names, reader)) : copy;
}
