// Content codings (RFC 9110, 8.4 and 12.5.3).
import { ON_WORKERD } from "../util/platform.ts";
import { splitList } from "./fields.ts";

/** Whether an `Accept-Encoding` allows `coding`. Without the field, only the plain bytes are sure to be understood. */
export function accepts(acceptEncoding: string | null, coding: string): boolean {
  const members = splitList(acceptEncoding?.toLowerCase() ?? null).map((member) => splitList(member, ";"));
  const member = members.find(([name]) => name === coding) ?? members.find(([name]) => name === "*");
  return member !== undefined && !/^q=0(\.0*)?$/.test(member[1] ?? "");
}

/** What reading a body from `fetch` decodes, while the header stays. Only workerd encodes it again on the way out. */
const DECODED_BY_FETCH = ON_WORKERD ? /^(gzip|br)$/ : /^((x-)?gzip|deflate|br|zstd)$/i;

export const fetchDecodes = (headers: Headers): boolean =>
  DECODED_BY_FETCH.test(headers.get("content-encoding") ?? "");

/** Removes the fields that described a body before it was decoded. */
export function dropEncoding(headers: Headers): void {
  for (const name of ["content-encoding", "content-length", "content-digest", "content-md5", "repr-digest"]) {
    headers.delete(name);
  }
}
