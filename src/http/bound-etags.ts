// An origin's ETag tells two versions of a URL apart, and need not tell two users' apart: each user's /me may be "1".
// A browser that two people share would then be told that Ann's copy is Bob's. So where entries differ by who asks,
// clients get the tag with a mark of the reader and of the body, and the origin gets it back without.
import { digest } from "../util/bytes.ts";
import { entityTags } from "./validators.ts";

const MARK = /\.es-([\w-]{8})[\w-]{8}(?=["\s,]|$)/g;

const readerMark = (reader: string) => digest("etag", reader).slice(0, 8);

export const isBound = (tags: string): boolean => tags.includes(".es-");

export function bindEtag(etag: string, reader: string, bodyDigest: string): string {
  const mark = `.es-${readerMark(reader)}${bodyDigest.slice(0, 8)}`;
  return etag.endsWith('"') ? `${etag.slice(0, -1)}${mark}"` : etag + mark;
}

/**
 * Gives a request's conditions the origin's own tags. Those that ask whether a copy is current lose only the mark
 * of `reader`: another reader's tag must not match. Those that guard a write lose any mark.
 */
export function unbindEtags(headers: Headers, isWrite: boolean, reader?: string): void {
  for (const name of ["if-match", "if", "if-none-match", "if-range"]) {
    const value = headers.get(name);
    if (!value || !isBound(value)) continue;
    const any = isWrite || name === "if-match" || name === "if";
    const own = reader === undefined ? undefined : readerMark(reader);
    headers.set(
      name,
      value.replace(MARK, (mark, whose) => (any || whose === own ? "" : mark)),
    );
  }
}

/** A 304 must name the copy as its client knows it (RFC 9111, 4.3.4), and the origin saw that tag without its mark. */
export function rebindEtag(response: Headers, ifNoneMatch: string | null): void {
  const etag = response.get("etag");
  const known = entityTags(ifNoneMatch ?? "").find((tag) => tag !== etag && tag.replace(MARK, "") === etag);
  if (known) response.set("etag", known);
}
