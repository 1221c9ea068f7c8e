// Finds the JSON objects in a program's output. A streaming JSON parser would not find its way back after other text.
import { stripVTControlCharacters } from "node:util";
import { MB } from "../../util/units.ts";

export const MAX_OBJECT_LENGTH = 2 * MB;

/** Of a line that is longer than any object may be, just enough is kept to tell that. */
async function* linesOf(input: AsyncIterable<Uint8Array>): AsyncGenerator<string[]> {
  const decoder = new TextDecoder();
  let start = "";
  for await (const chunk of input) {
    const [rest = "", ...lines] = decoder.decode(chunk, { stream: true }).split("\n");
    if (start.length <= MAX_OBJECT_LENGTH) start += rest;
    const next = lines.pop();
    if (next === undefined) continue;
    yield [start, ...lines];
    start = next;
  }
  yield [start];
}

function parsed(text: string): unknown {
  try {
    return text.length > MAX_OBJECT_LENGTH ? undefined : JSON.parse(text);
  } catch {
    return undefined;
  }
}

/**
 * Each object that is pretty-printed or on one line, and `undefined` for one that is cut off, malformed or too long.
 * A JSON string holds no raw line break, so only an object's own braces are ever without indentation.
 */
export async function* jsonObjects(input: AsyncIterable<Uint8Array>): AsyncGenerator<unknown> {
  let open: string | undefined;
  for await (const lines of linesOf(input)) {
    for (const line of lines) {
      if (/^\s/.test(line)) {
        if (open !== undefined && open.length <= MAX_OBJECT_LENGTH) open += line;
        continue;
      }
      const text = stripVTControlCharacters(line).trimEnd();
      if (text.endsWith("{")) {
        if (open !== undefined) yield undefined;
        open = "{";
      } else if (text.startsWith("{")) {
        yield parsed(text);
      } else if (text.startsWith("}") && open !== undefined) {
        yield parsed(`${open}}`);
        open = undefined;
      }
    }
  }
  if (open !== undefined) yield undefined;
}
