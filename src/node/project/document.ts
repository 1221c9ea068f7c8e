import { basename } from "node:path";
import { type ParseError, parse as parseJsonc, printParseErrorCode } from "jsonc-parser";
import { parse as parseToml, TomlError } from "smol-toml";
import { readText } from "./text.ts";

/** Reads TOML, or JSON with comments. An error gives the place and quotes nothing, as a line may hold a secret. */
export function readDocument(file: string): unknown {
  const text = readText(file);
  if (!text.trim()) throw new Error(`${basename(file)} is empty.`);
  const isJson = /\.jsonc?$/i.test(file) || (!/\.toml$/i.test(file) && /^\s*[{/]/.test(text));
  return (isJson ? fromJson : fromToml)(text, basename(file));
}

function fromToml(text: string, name: string): unknown {
  try {
    // The parser's tables have no prototype and its dates are objects; a deployed var is plain JSON.
    return JSON.parse(JSON.stringify(parseToml(text)));
  } catch (error) {
    if (!(error instanceof TomlError)) throw error;
    const hint = error.message.includes("redefine")
      ? " An earlier line defines it too: keep one of the two. New lines go in place of the demo's."
      : "";
    throw new Error(
      `${name}: ${error.message.split("\n", 1)[0]}, at line ${error.line}, column ${error.column}.${hint}`,
    );
  }
}

function fromJson(text: string, name: string): unknown {
  const errors: ParseError[] = [];
  const value: unknown = parseJsonc(text, errors, { allowTrailingComma: true });
  const [first] = errors;
  if (!first) return value;
  const lines = text.slice(0, first.offset).split("\n");
  const problem = printParseErrorCode(first.error).replace(/\B[A-Z]/g, " $&");
  const column = (lines.at(-1)?.length ?? 0) + 1;
  throw new Error(
    `${name}: Invalid JSON: ${problem.toLowerCase()}, at line ${lines.length}, column ${column}.`,
  );
}
