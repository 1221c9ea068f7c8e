// Reads HAR files into a recording, one entry at a time.
import { createReadStream, statSync } from "node:fs";
import { basename, dirname } from "node:path";
import { parseJson } from "../../../protocols/json.ts";
import { MB } from "../../../util/units.ts";
import { encodingOf, unreadable } from "../../project/text.ts";
import { MAX_HAR_BYTES, TooLarge } from "../limits.ts";
import { captureOf } from "./har-entry.ts";
import { HarSplitter } from "./har-splitter.ts";
import type { Recording } from "./recording.ts";

const EXPORT = "Save one from the Network panel of a browser, or with Playwright's recordHar.";

type Decode = (chunk: Buffer) => string;

function decoderFor(start: Buffer, name: string): Decode {
  const magic = start.toString("latin1", 0, 2);
  if (magic === "PK" || magic === "\x1f\x8b")
    throw new Error(`${name} is an archive. Unpack it, and name the .har file.`);
  const decoder = new TextDecoder(encodingOf(start));
  if (decoder.encoding === "utf-8" && magic.includes("\0"))
    throw new Error(`${name} seems to be UTF-16 without a byte-order mark. Save the file as UTF-8.`);
  if (!/^\s*(\{|$)/.test(decoder.decode(start.subarray(0, 64))))
    throw new Error(`${name} is not a HAR file. ${EXPORT}`);
  const strict = new TextDecoder(decoder.encoding, { fatal: true });
  return (chunk) => {
    try {
      return strict.decode(chunk, { stream: true });
    } catch (cause) {
      throw new Error(`${name} is not valid ${decoder.encoding}. Save the file as UTF-8.`, { cause });
    }
  };
}

async function* chunksOf(file: string): AsyncGenerator<Buffer> {
  try {
    yield* createReadStream(file, { highWaterMark: MB / 4 });
  } catch (cause) {
    throw unreadable(file, cause);
  }
}

/** An error gives the place and quotes nothing, as the text may hold a credential. */
async function readHar(file: string, recording: Recording, onBytes: (count: number) => void): Promise<void> {
  const [source, folder] = [basename(file), dirname(file)];
  const splitter = new HarSplitter();
  let decode: Decode | undefined;
  let number = 0;
  for await (const chunk of chunksOf(file)) {
    decode ??= decoderFor(chunk, source);
    for (const text of splitter.push(decode(chunk))) {
      const entry = parseJson(text);
      number++;
      if (!entry) throw new Error(`${source}: entry ${number} is not valid JSON.`);
      const capture = captureOf(entry, folder);
      if (typeof capture === "string") recording.skip(capture);
      else recording.add({ ...capture, source, number });
    }
    onBytes(chunk.length);
  }
  if (!splitter.outline.trim())
    throw new Error(`${source} is empty. Playwright writes it when its context closes.`);
  if (splitter.unfinished) throw new Error(`${source} breaks off after entry ${number}. Export it again.`);
  const document = parseJson(splitter.outline);
  if (!document) throw new Error(`${source} is not valid JSON outside its entries. Export it again.`);
  const { entries, creator } = Object(Object(document).log);
  if (!Array.isArray(entries))
    throw new Error(`${source} is not a HAR file: it has no log.entries. ${EXPORT}`);
  recording.creators.add(String(creator?.name));
}

function sizeOf(file: string): number {
  try {
    return statSync(file).size;
  } catch (cause) {
    throw unreadable(file, cause);
  }
}

/** `onProgress` gets the share that has been read, from 0 to 1. */
export async function readHars(
  files: readonly string[],
  recording: Recording,
  onProgress: (share: number) => void = () => {},
): Promise<void> {
  const total = files.reduce((sum, file) => sum + sizeOf(file), 0);
  let done = 0;
  function onBytes(count: number) {
    done += count;
    // A pipe has no size beforehand.
    const size = Math.max(total, done);
    if (size > MAX_HAR_BYTES) throw new TooLarge(`${MAX_HAR_BYTES / MB / 1024} GB`);
    onProgress(done / (size || 1));
  }
  onBytes(0);
  for (const file of files) await readHar(file, recording, onBytes);
}
