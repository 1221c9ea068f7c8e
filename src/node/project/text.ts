import { readFileSync } from "node:fs";

const FILE_PROBLEMS: Record<string, string> = {
  ENOENT: "there is no such file",
  EISDIR: "it is a folder",
  EACCES: "permission denied",
};

export function unreadable(file: string, cause: unknown): Error {
  const { code = "", message } = cause as NodeJS.ErrnoException;
  return new Error(`Cannot read ${file}: ${FILE_PROBLEMS[code] ?? message}.`, { cause });
}

export function readBytes(file: string): Buffer {
  try {
    return readFileSync(file);
  } catch (cause) {
    throw unreadable(file, cause);
  }
}

/** The encoding that a byte-order mark announces, else UTF-8. */
export function encodingOf([first, second]: Uint8Array): "utf-8" | "utf-16le" | "utf-16be" {
  if (first === 0xff && second === 0xfe) return "utf-16le";
  return first === 0xfe && second === 0xff ? "utf-16be" : "utf-8";
}

/** Text without a byte-order mark, its lines ending in LF. An encoding that nothing announces is never guessed. */
export function decodeText(bytes: Uint8Array, name: string, encoding: string = encodingOf(bytes)): string {
  const text = new TextDecoder(encoding).decode(bytes).replace(/\r\n?/g, "\n");
  const line = text.split("\n").findIndex((one) => one.includes("\uFFFD") || one.includes("\0")) + 1;
  if (line > 0) throw new Error(`${name}: line ${line} is not valid ${encoding}. Save the file as UTF-8.`);
  return text;
}

export const readText = (file: string): string => decodeText(readBytes(file), file);
