import { buffer } from "node:stream/consumers";
import { readBytes } from "../../project/text.ts";
import { request } from "../http.ts";
import { MAX_LISTING_BYTES, parseListing } from "./listing.ts";

const MAX_SITEMAPS = 1000;
const MAX_REDIRECTS = 5;

type HeadersFor = (url: URL) => Record<string, string>;

const isUrl = (text: string) => /^https?:\/\//i.test(text) && URL.canParse(text);

/** Follows redirects itself, so that each host gets only the headers that are meant for it. */
async function download(url: URL, headersFor: HeadersFor, redirects = 0): Promise<Buffer> {
  const response = await request(url, { headers: headersFor(url) });
  if (!response.ok) {
    await response.body?.cancel();
    const location = response.headers.get("location");
    if (location && redirects < MAX_REDIRECTS)
      return download(new URL(location, url), headersFor, redirects + 1);
    throw new Error(`${url} answers ${response.status}${location ? ", after too many redirects" : ""}.`);
  }
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of response.body ?? []) {
    size += chunk.length;
    if (size > MAX_LISTING_BYTES) throw new Error(`${url} is larger than a sitemap may be.`);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

/** The paths and URLs in a file, at a URL or, for "-", on standard input, and in any sitemap that it names. */
export async function readReferences(source: string, headersFor: HeadersFor): Promise<string[]> {
  const read = (place: string) => {
    if (place === "-") return buffer(process.stdin);
    return isUrl(place) ? download(new URL(place), headersFor) : readBytes(place);
  };
  const nameOf = (place: string) => (place === "-" ? "standard input" : place);
  const found: string[][] = [];
  // A Set visits what is added while it is iterated, and nothing twice.
  const places = new Set([source]);
  for (const place of places) {
    const { references, sitemaps } = parseListing(await read(place), nameOf(place));
    found.push(references);
    for (const sitemap of sitemaps) {
      // An index can never name a local file.
      const url = isUrl(place) ? new URL(sitemap, place).href : sitemap;
      if (!isUrl(url))
        throw new Error(`${nameOf(place)}: a sitemap needs an absolute URL, got "${sitemap}".`);
      places.add(url);
    }
    if (places.size > MAX_SITEMAPS + 1)
      throw new Error(`${nameOf(source)} leads to over ${MAX_SITEMAPS} sitemaps.`);
  }
  const references = found.flat();
  if (references.length === 0) throw new Error(`There is no URL in ${nameOf(source)}.`);
  return references;
}
