import { Redis } from "@upstash/redis/cloudflare";
import type { RedisAccess } from "../config/bindings.ts";
import { type Command, type Store, StoreError } from "./store.ts";

/** The slowest transfer that still counts as working: a large value gets this much more time. */
const BYTES_PER_MS = 1000;

const REFUSALS = /OOM |capacity quota|size exceeded/;
const KNOWN_ERRORS =
  /OOM command not allowed|DB capacity quota exceeded|max [a-z ]+ (size|limit) exceeded|rate-limited|WRONGPASS|NOPERM|READONLY|Network connection lost/;

type Issuer = Redis | ReturnType<Redis["pipeline"]>;

function issue(to: Issuer, command: Command): unknown {
  switch (command.op) {
    case "mget":
      return (to as Redis).mget(command.keys);
    case "setnx":
    case "getset":
    case "set": {
      const options = { nx: command.op === "setnx", get: command.op === "getset", px: command.ttlMs };
      return (to as Redis).set(command.key, command.value, options as Parameters<Redis["set"]>[2]);
    }
    case "pexpire":
      return to.pexpire(command.key, command.ttlMs, "GT");
    case "setrange":
      return to.setrange(command.key, 0, command.value);
    case "del":
      return to.del(...command.keys);
  }
}

const isValue = (reply: unknown) => reply === null || typeof reply === "string";

/** A proxy in the way can answer 200 with any JSON, and that must not pass for a confirmation. */
function fits(command: Command, reply: unknown): boolean {
  if (command.op === "mget") {
    return Array.isArray(reply) && reply.length === command.keys.length && reply.every(isValue);
  }
  if (command.op === "setnx") return reply === "OK" || reply === null;
  if (command.op === "getset") return isValue(reply);
  return command.op === "set" ? reply === "OK" : typeof reply === "number";
}

function weight(command: Command): number {
  if (command.op === "mget") return command.expectBytes ?? 0;
  return command.op === "set" ? command.value.length : 0;
}

/** The client's errors quote the command or the reply, and either may hold a cached body. */
function describe(error: unknown, commands: Command[]): string {
  if (!(error instanceof Error)) return "failed";
  if (error.name === "UpstashJSONParseError") return "the reply was not JSON";
  const message = (error.message.split(/, command was:|, with args/, 1)[0] ?? "").slice(0, 160);
  // A server may quote a value in words of its own. Other commands hold only digests and random tokens.
  if (!commands.some(({ op }) => op === "set")) return message;
  return KNOWN_ERRORS.exec(message)?.[0] ?? "storing a value failed";
}

export class UpstashStore implements Store {
  readonly #redis: Redis;
  readonly #timeoutMs: number;
  /** The client asks for its signal as a call starts, before anything else can run. */
  #nextSignal: AbortSignal | undefined;

  constructor(access: RedisAccess, timeoutMs: number) {
    this.#timeoutMs = timeoutMs;
    this.#redis = new Redis({
      ...access,
      // Retries outlast any deadline, and auto-pipelining would tie one request to another's fetch.
      retry: false,
      enableAutoPipelining: false,
      // Values are text as stored: neither parsed as JSON nor wrapped in base64 a second time.
      automaticDeserialization: false,
      responseEncoding: false,
      enableTelemetry: false,
      // Given a plain signal, the client answers an abort with a made-up `null`.
      signal: () => this.#nextSignal as AbortSignal,
    });
  }

  async run(commands: Command[]): Promise<unknown[]> {
    const controller = new AbortController();
    const bytes = commands.reduce((sum, command) => sum + weight(command), 0);
    const timeoutMs = this.#timeoutMs + Math.floor(bytes / BYTES_PER_MS);
    const timer = setTimeout(() => controller.abort(), timeoutMs);
    let replies: unknown[];
    try {
      this.#nextSignal = controller.signal;
      replies = await this.#send(commands);
    } catch (error) {
      const message = controller.signal.aborted
        ? `no answer within ${timeoutMs} ms`
        : describe(error, commands);
      throw new StoreError(message, REFUSALS.test(message));
    } finally {
      clearTimeout(timer);
    }
    if (commands.every((command, index) => fits(command, replies[index]))) return replies;
    throw new StoreError("the reply did not fit the command");
  }

  async #send(commands: Command[]): Promise<unknown[]> {
    const [first] = commands;
    const at = commands.findIndex((command) => command.op === "mget" && command.primary);
    // Upstash sends a transaction to the primary. On a cluster one cannot span slots, so it holds the MGET alone.
    if (at > 0)
      return [...(await this.#send(commands.slice(0, at))), ...(await this.#send(commands.slice(at)))];
    if (first && commands.length === 1 && at < 0) return [await issue(this.#redis, first)];
    const pipeline = at < 0 ? this.#redis.pipeline() : this.#redis.multi();
    for (const command of commands) issue(pipeline, command);
    return pipeline.exec();
  }
}
