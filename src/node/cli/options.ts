// What several commands take alike.
import { Command, InvalidArgumentError, Option } from "commander";
import { encodingOf, readBytes, readText } from "../project/text.ts";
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

/** A command with the options that `parseRequest` reads, and the Worker's address. */
export const requestCommand = (name: string): Command =>
  new Command(name)
    .addOption(headerOption())
    .option("-X, --method <method>", "the request's method (default: POST with --data, else GET)")
    .option("-d, --data <body>", "the request's body, or @file; JSON unless -H gives a Content-Type")
    .addOption(urlOption());

export interface RequestOptions {
  url?: string;
  header?: string[];
  method?: string;
  data?: string;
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

/** A request without its URL. The method is left out where it is a plain GET. */
export interface Asking {
  headers: Record<string, string>;
  method?: string | undefined;
  body?: string | undefined;
}

/** The body is part of an entry's key, so its line ends stay as they are. */
function bodyIn(file: string): string {
  const bytes = readBytes(file);
  try {
    return new TextDecoder(encodingOf(bytes), { fatal: true }).decode(bytes);
  } catch {
    throw new UsageError(`${file} is not text. Save the body as UTF-8.`);
  }
}

export function parseRequest({ header, method: given, data }: RequestOptions): Asking {
  const headers = parseHeaders(header);
  if (given !== undefined && !/^[a-z-]+$/i.test(given))
    throw new UsageError(`Expected a method such as POST, got "${given}".`);
  const method = given?.toUpperCase();
  if (data === undefined) return method === "GET" ? { headers } : { headers, method };
  if (method === "GET" || method === "HEAD")
    throw new UsageError(`A ${method} has no body. Leave out --data, or put the query in the URL.`);
  return {
    headers: { "content-type": "application/json", ...headers },
    method: method ?? "POST",
    body: data.startsWith("@") ? bodyIn(data.slice(1)) : data,
  };
}
