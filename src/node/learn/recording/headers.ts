// Headers that stay one text. Building a `Headers` for each request would be much of a replay's time.
import { remember } from "../remember.ts";
import type { Fields, Pair } from "./exchange.ts";

/** What a header may hold. Other text has been decoded by the browser, and gets back its bytes. */
function sendable(value: string): string {
  if (!/[^ -~]/.test(value)) return value.trim();
  const bytes = /[^\0-\xff]/.test(value) ? Buffer.from(value).toString("latin1") : value;
  return bytes.replace(/[\0\r\n]/g, " ").replace(/^[\t ]+|[\t ]+$/g, "");
}

/** Sorts and combines lines as `Headers` does. Their names are in lower case, and there is one `cookie` at most. */
export function fieldsOf(pairs: readonly Pair[]): Fields {
  const parts: string[] = [];
  let last: string | undefined;
  for (const [name, value] of pairs.toSorted((a, b) => (a[0] < b[0] ? -1 : Number(a[0] > b[0])))) {
    parts.push(name === last && name !== "set-cookie" ? ", " : `\n${name}:`, sendable(value));
    last = name;
  }
  return parts.join("");
}

const lineStarts = new Map<string, string>();

const lineStart = (name: string) => remember(lineStarts, name, () => `\n${name.toLowerCase()}:`);

/** The half of `Headers` that reads. */
class RecordedHeaders {
  readonly #text: Fields;

  constructor(text: Fields) {
    this.#text = text;
  }

  has(name: string): boolean {
    return this.#text.includes(lineStart(name));
  }

  get(name: string): string | null {
    const start = lineStart(name);
    const at = this.#text.indexOf(start);
    if (at < 0) return null;
    if (start === "\nset-cookie:") return this.getSetCookie().join(", ");
    const end = this.#text.indexOf("\n", at + 1);
    return this.#text.slice(at + start.length, end < 0 ? undefined : end);
  }

  getSetCookie(): string[] {
    if (!this.has("set-cookie")) return [];
    return [...this].filter(([name]) => name === "set-cookie").map(([, value]) => value);
  }

  keys(): Iterable<string> {
    const text = this.#text;
    const names: string[] = [];
    for (let at = text.indexOf("\n"); at >= 0; at = text.indexOf("\n", at + 1))
      names.push(text.slice(at + 1, text.indexOf(":", at)));
    return names;
  }

  *[Symbol.iterator](): Iterator<Pair> {
    for (const line of this.#text.split("\n").slice(1)) {
      const colon = line.indexOf(":");
      yield [line.slice(0, colon), line.slice(colon + 1)];
    }
  }
}

/** They cannot be changed, but `new Headers` copies them. */
export const headersOf = (fields: Fields): Headers => new RecordedHeaders(fields) as unknown as Headers;
