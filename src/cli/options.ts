// What several commands take alike.
import { InvalidArgumentError, Option } from "commander";
import { readText } from "../local/project/text.ts";
import { UsageError } from "./output.ts";

export const examples = (...lines: string[]): string =>
  `\nExamples:\n${lines.map((line) => `  edgestash ${line}`).join("\n")}`;

export const repeated = (value: string, earlier: string[] = []): string[] => [...earlier, value];

export const wholeNumber = (min: number, max: number) => (text: string) => {
  if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text);
  throw new InvalidArgumentError(`Expected a whole number from ${min} to ${max}.`);
};

export const urlOption = () =>
  new Option("--url <url>", "the Worker's address (default: EDGESTASH_URL, else the local stack)");

export const headerOption = () =>
  new Option(
    "-H, --header <header>",
    '"Name: value", or @file with one to a line; may be repeated',
  ).argParser(repeated);

export interface RequestOptions {
  url?: string;
  header?: string[];
}

/** An error never quotes a header, which is often a credential. */
export function parseHeaders(given: string[] = []): Record<string, string> {
  const lines = given.flatMap((one) =>
    one.startsWith("@") ? readText(one.slice(1)).split("\n").filter(Boolean) : one,
  );
  const headers = new Headers();
  for (const [index, line] of lines.entries()) {
    const [, name = "", value = ""] = /^\s*([^:]+):(.*)$/s.exec(line) ?? [];
    try {
      headers.append(name, value);
    } catch {
      throw new UsageError(
        `Header ${index + 1} is not valid. Write it as "Name: value", in Latin-1 on one line.`,
      );
    }
  }
  if (headers.has("host")) throw new UsageError("A Host header cannot be set. Give an absolute URL instead.");
  return Object.fromEntries(headers);
}
