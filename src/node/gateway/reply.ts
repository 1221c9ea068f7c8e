import { sizeError } from "./limits.ts";
import type { Call, Command, Reply, Value } from "./protocol.ts";

/** ioredis gives a status (`+OK`) and a stored string the same type, so the command has to tell them apart. */
const ANSWERS_WITH_STATUS = new Set(
  "FLUSHALL FLUSHDB HMSET LSET LTRIM MSET PFMERGE PSETEX RENAME RESTORE SETEX TYPE".split(" "),
);
const CRLF = Buffer.from("\r\n");

export function errorReply(status: number, error: string): Reply {
  return jsonReply(status, { error });
}

/** Writes Redis's answers, one for each command of the call, in the format that the call asked for. */
export function encodeReply({ mode, format, commands }: Call, values: Value[]): Reply {
  // A reply above the size limit is an error inside a 200, as on Upstash.
  const status = mode === "single" && values[0] instanceof Error ? 400 : 200;
  const answers = commands.map((command, index) => {
    const value = values[index] ?? null;
    const error = sizeError(value);
    return {
      value: error ? new Error(error) : value,
      isStatus: Buffer.isBuffer(value) && givesStatus(command),
    };
  });

  if (format === "resp2") {
    const parts = answers.flatMap(({ value, isStatus }) => (isStatus ? [line(`+${value}`)] : toResp(value)));
    return { status, contentType: "application/octet-stream", body: Buffer.concat(parts) };
  }
  const items = answers.map(({ value, isStatus }) => {
    if (value instanceof Error) return { error: value.message };
    const encoded = format === "base64" && !(isStatus && String(value) === "OK");
    return { result: toJson(value, encoded ? "base64" : "utf8") };
  });
  return jsonReply(status, mode === "single" ? items[0] : items);
}

function givesStatus(command: Command): boolean {
  const name = command[0];
  if (name === "SET") return !command.slice(3).some((option) => String(option).toUpperCase() === "GET");
  return name === "PING" ? command.length === 1 : ANSWERS_WITH_STATUS.has(name);
}

function jsonReply(status: number, body: unknown): Reply {
  return { status, contentType: "application/json", body: Buffer.from(JSON.stringify(body)) };
}

function toJson(value: Value, encoding: BufferEncoding): unknown {
  if (Buffer.isBuffer(value)) return value.toString(encoding);
  if (Array.isArray(value)) return value.map((item) => toJson(item, encoding));
  return value instanceof Error ? { error: value.message } : value;
}

function toResp(value: Value): Buffer[] {
  if (value === null) return [line("$-1")];
  if (typeof value === "number") return [line(`:${value}`)];
  if (value instanceof Error) return [line(`-${value.message}`)];
  if (Array.isArray(value)) return [line(`*${value.length}`), ...value.flatMap(toResp)];
  return [line(`$${value.length}`), value, CRLF];
}

function line(text: string): Buffer {
  return Buffer.from(`${text}\r\n`);
}
