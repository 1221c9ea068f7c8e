// The two forms that a list of URLs comes in.
import { gunzipSync } from "node:zlib";
import { SaxesParser } from "saxes";
import { parseReference } from "../../../http/url.ts";
import { MB } from "../../../util/units.ts";
import { decodeText } from "../../project/text.ts";
import { messageOf } from "../output.ts";

/** The most that the sitemap protocol allows. */
export const MAX_LISTING_BYTES = 50 * MB;

export interface Listing {
  /** Paths and absolute URLs to request. */
  references: string[];
  /** The further sitemaps that an index names. */
  sitemaps: string[];
}

export function parseListing(given: Buffer, name: string): Listing {
  const bytes = given[0] === 0x1f && given[1] === 0x8b ? unzip(given, name) : given;
  const declared = /^\s*<\?xml[^>]*encoding=["'](?!utf)([\w-]+)/i.exec(bytes.toString("latin1", 0, 200))?.[1];
  const text = decodeText(bytes, name, declared);
  return text.trimStart().startsWith("<") ? parseSitemap(text.trimStart(), name) : parseLines(text, name);
}

function unzip(bytes: Buffer, name: string): Buffer {
  try {
    return gunzipSync(bytes, { maxOutputLength: MAX_LISTING_BYTES });
  } catch (cause) {
    throw new Error(`${name} cannot be unzipped: ${messageOf(cause)}.`, { cause });
  }
}

function checked(reference: string, place: string): string {
  // A URL parser would drop a tab, and so join two columns into one path.
  if (parseReference(reference) && !/[\t\n]/.test(reference)) return reference;
  const got = JSON.stringify(reference.slice(0, 80));
  throw new Error(`${place}: expected one path that starts with "/", or one http(s) URL, got ${got}.`);
}

function parseLines(text: string, name: string): Listing {
  const references = text.split("\n").flatMap((line, index) => {
    // A spreadsheet puts quotes around a cell that holds a comma.
    const reference = line
      .replace(/(^|\s)#.*/, "")
      .trim()
      .replace(/^"(.*)"$/, "$1");
    return reference ? checked(reference, `${name}, line ${index + 1}`) : [];
  });
  return { references, sitemaps: [] };
}

function parseSitemap(xml: string, name: string): Listing {
  const listing: Listing = { references: [], sitemaps: [] };
  const lists: Record<string, string[]> = {
    "urlset url loc": listing.references,
    "sitemapindex sitemap loc": listing.sitemaps,
  };
  const parser = new SaxesParser();
  const open: string[] = [];
  let content = "";
  parser.on("error", (error) => {
    throw new Error(`${name} is not well-formed XML: ${error.message}`);
  });
  parser.on("opentag", (tag) => {
    open.push(tag.name.replace(/^.*:/, ""));
    if (open[0] !== "urlset" && open[0] !== "sitemapindex") {
      throw new Error(`${name} is no sitemap: it starts with <${tag.name}>, not <urlset> or <sitemapindex>.`);
    }
    content = "";
  });
  parser.on("text", (text) => (content += text));
  parser.on("cdata", (text) => (content += text));
  parser.on("closetag", () => {
    lists[open.join(" ")]?.push(checked(content.trim(), `${name}, line ${parser.line}`));
    open.pop();
  });
  parser.write(xml).close();
  return listing;
}
