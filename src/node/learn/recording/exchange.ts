import type { BodyFacts } from "./body.ts";

export type Pair = [name: string, value: string];

/** Header lines as one text, which `fieldsOf` writes and `headersOf` reads. */
export type Fields = string;

/** A request and its response, as a HAR file or the recorder has them. */
export interface Capture {
  /** Where a person finds it: a file's name, and its number there from 1. */
  source: string;
  number: number;
  start: number;
  end: number;
  method: string;
  url: URL;
  requestHeaders: Pair[];
  requestBody: string | undefined;
  /** 0 if there was no response. */
  status: number;
  responseHeaders: Pair[];
  /** Decoded. Undefined where it was not saved. */
  responseBody: Buffer | undefined;
  /** The recorder asked this itself, to learn who holds a credential. */
  probe?: boolean;
}

/** Equal requests are one object, so what follows from a request is worked out once. */
export interface RecordedRequest {
  method: string;
  url: string;
  origin: string;
  path: string;
  search: string;
  fields: Fields;
  body: string | undefined;
  /** Equal for requests that differ only in their `Cookie` and `Authorization`. */
  form: string;
}

/** What is kept of a capture. */
export interface Exchange extends Pick<Capture, "source" | "number" | "start" | "end" | "status" | "probe"> {
  /** Its place in the order of their starts. */
  index: number;
  request: RecordedRequest;
  fields: Fields;
  body: BodyFacts | undefined;
  /** Equal for equal answers. Undefined where the recording does not tell. */
  digest: string | undefined;
  /** Its `ETag` or `Last-Modified`. */
  validator: string | undefined;
  conditional: boolean;
}

export const placeOf = ({ source, number }: Exchange): string => `entry ${number} of ${source}`;

export const succeeded = ({ status }: Exchange): boolean => status >= 200 && status < 300;

export const isPurge = ({ request }: Exchange): boolean =>
  request.method === "POST" && request.path === "/_cache/purge";
