// A HAR file can be longer than the longest string. This finds where each entry begins and ends, and leaves the
// parsing to `JSON.parse`, which is several times as fast as a streaming parser written in JavaScript.
import { MB } from "../../../util/units.ts";
import { MAX_ENTRY_BYTES, TooLarge } from "../limits.ts";

const [QUOTE, BACKSLASH, OPEN_OBJECT, CLOSE_OBJECT, OPEN_LIST, CLOSE_LIST] = [...'"\\{}[]'].map((char) =>
  char.charCodeAt(0),
);

/** The document, `log` and `entries` are open around an entry. */
const ENTRY_DEPTH = 3;

export class HarSplitter {
  /** The document so far, with a 0 in place of each entry. */
  outline = "";
  #entry: string | undefined;
  #depth = 0;
  #inEntries = false;
  #inString = false;
  #escaped = false;

  /** Whether the text so far stops within a value. */
  get unfinished(): boolean {
    return this.#depth > 0;
  }

  /** The text of each entry that ends in this part of the file. */
  push(text: string): string[] {
    const entries: string[] = [];
    let from = 0;
    for (let at = this.#inString ? this.#stringEnd(text, 0) + 1 : 0; at < text.length; at++) {
      const code = text.charCodeAt(at);
      if (code === QUOTE) at = this.#stringEnd(text, at + 1);
      else if (code === OPEN_OBJECT || code === OPEN_LIST) {
        if (this.#depth === ENTRY_DEPTH - 1) {
          const before = this.outline.slice(-100) + text.slice(Math.max(from, at - 100), at);
          this.#inEntries = code === OPEN_LIST && /"entries"\s*:\s*$/.test(before);
        } else if (this.#depth === ENTRY_DEPTH && this.#inEntries) {
          this.outline += `${text.slice(from, at).trim()}0`;
          this.#entry = "";
          from = at;
        }
        this.#depth++;
      } else if (code === CLOSE_OBJECT || code === CLOSE_LIST) {
        if (--this.#depth !== ENTRY_DEPTH || this.#entry === undefined) continue;
        entries.push(this.#entry + text.slice(from, at + 1));
        this.#entry = undefined;
        from = at + 1;
      }
    }
    if (this.#entry === undefined) this.outline += text.slice(from);
    else this.#entry += text.slice(from);
    if ((this.#entry ?? this.outline).length > MAX_ENTRY_BYTES)
      throw new TooLarge(`${MAX_ENTRY_BYTES / MB} MB in one entry`);
    return entries;
  }

  /** The place of the quote that closes the string, or the end of `text`. */
  #stringEnd(text: string, from: number): number {
    let escaped = this.#escaped;
    let at = from;
    for (; at < text.length; at++) {
      const code = text.charCodeAt(at);
      if (code === QUOTE && !escaped) break;
      escaped = code === BACKSLASH && !escaped;
    }
    this.#escaped = escaped;
    this.#inString = at === text.length;
    return at;
  }
}
