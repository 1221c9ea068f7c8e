import { timingSafeEqual } from "node:crypto";
import type { IncomingHttpHeaders, IncomingMessage } from "node:http";
import { MAX_BODY_BYTES, sizeError, tooLarge } from "./limits.ts";
import { type Call, type Command, type Format, type Mode, Refusal } from "./protocol.ts";

const METHODS = new Set(["GET", "HEAD", "POST", "PUT"]);
const BATCH_MODES = new Map<string, Mode>([
  ["/pipeline", "pipeline"],
  ["/multi-exec", "transaction"],
]);

/** Turns an HTTP request into commands, or throws a Refusal. No body is read without the right token. */
export async function readCall(req: IncomingMessage, token: Buffer): Promise<Call & { bytes: number }> {
  if (!METHODS.has(req.method ?? "")) throw new Refusal(405, "ERR method not allowed");
  const target = req.url ?? "/";
  const mark = target.indexOf("?");
  const path = mark < 0 ? target : target.slice(0, mark);
  const query = new URLSearchParams(mark < 0 ? "" : target.slice(mark));

  const given = /^Bearer +(.+)$/i.exec(req.headers.authorization ?? "")?.[1] ?? query.get("_token") ?? "";
  if (!isToken(Buffer.from(given), token)) throw new Refusal(401, "WRONGPASS invalid or missing auth token");

  const mode = BATCH_MODES.get(path.replace(/\/$/, "")) ?? "single";
  const format = formatOf(req.headers, mode);
  const body = await readBody(req);
  const commands =
    mode === "single"
      ? [path === "/" ? toCommand(parseJson(body)) : fromPath(path, body, query)]
      : toBatch(body);
  for (const command of commands) {
    const error = sizeError(command);
    if (error) throw new Refusal(413, error);
  }
  return { mode, format, commands, bytes: body.length };
}

/** Does the same work wherever the two differ, and whether or not their lengths do. */
function isToken(given: Buffer, token: Buffer): boolean {
  const sameLength = given.length === token.length;
  return timingSafeEqual(sameLength ? given : token, token) && sameLength;
}

function formatOf(headers: IncomingHttpHeaders, mode: Mode): Format {
  const format = String(headers["upstash-response-format"] ?? "json").toLowerCase();
  const base64 = String(headers["upstash-encoding"]).toLowerCase() === "base64";
  if (format === "json") return base64 ? "base64" : "json";
  if (format !== "resp2") throw new Refusal(400, "ERR Upstash-Response-Format must be json or resp2");
  if (base64) throw new Refusal(400, "ERR the resp2 format cannot be combined with base64 encoding");
  return mode === "transaction" ? "json" : "resp2";
}

function readBody(req: IncomingMessage): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    let bytes = 0;
    req.on("data", (chunk: Buffer) => {
      bytes += chunk.length;
      // Past the limit the rest is discarded rather than cut off, so that the client gets to read the 413.
      if (bytes > MAX_BODY_BYTES) chunks.length = 0;
      else chunks.push(chunk);
    });
    req.on("end", () => {
      if (bytes > MAX_BODY_BYTES) reject(new Refusal(413, tooLarge(bytes, MAX_BODY_BYTES)));
      else resolve(Buffer.concat(chunks));
    });
    req.on("error", () => reject(new Refusal(400, "ERR the request ended before its body did")));
  });
}

function parseJson(body: Buffer): unknown {
  try {
    return JSON.parse(body.toString());
  } catch {
    throw new Refusal(400, "ERR failed to parse command: the body is not JSON");
  }
}

function toBatch(body: Buffer): Command[] {
  const list = parseJson(body);
  if (Array.isArray(list) && list.length > 0) return list.map(toCommand);
  throw new Refusal(400, "ERR failed to parse pipeline: expected a non-empty array of commands");
}

function toCommand(parts: unknown): Command {
  if (!Array.isArray(parts) || typeof parts[0] !== "string" || !/^[a-z][\w.-]{0,63}$/i.test(parts[0])) {
    throw new Refusal(400, "ERR failed to parse command: expected an array that starts with a command name");
  }
  return [parts[0].toUpperCase(), ...parts.slice(1).map(toArgument)];
}

function toArgument(part: unknown): string | Buffer {
  if (Buffer.isBuffer(part)) return part;
  if (typeof part !== "object") return String(part);
  throw new Refusal(400, "ERR failed to parse command: an argument must be a string, a number or a boolean");
}

/** `/set/key?EX=100` with a body runs the segments, then the body, then the query's names and values. */
function fromPath(path: string, body: Buffer, query: URLSearchParams): Command {
  const segments = path.replace(/\/$/, "").split("/").slice(1).map(decodeSegment);
  const options = [...query].flatMap(([name, value]) =>
    name === "_token" ? [] : value ? [name, value] : [name],
  );
  return toCommand([...segments, ...(body.length > 0 ? [body] : []), ...options]);
}

function decodeSegment(segment: string): string {
  try {
    return decodeURIComponent(segment);
  } catch {
    throw new Refusal(400, "ERR failed to parse command: the path is not percent-encoded UTF-8");
  }
}
