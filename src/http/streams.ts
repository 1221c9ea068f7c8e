// Responses that are made to be read as they arrive.
import { anyOf, mediaType } from "./fields.ts";

const OPEN_ENDED = anyOf(
  "text/event-stream|multipart/x-mixed-replace",
  String.raw`application/(grpc(-web(-text)?)?|connect)(\+.*)?`,
);

const IN_PARTS = anyOf(
  String.raw`(application|text)/((x-)?(nd-?json|json-?l(ines)?)|json-seq|stream\+json|.*\+json-seq)`,
  "multipart/mixed|text/x-component",
);

/** It is a live feed or a call, and never a document to store. */
export const isOpenEnded = (headers: Headers): boolean => OPEN_ENDED.test(mediaType(headers));

/** Each of its parts is of use at once. It may still end, and be stored. */
export const comesInParts = (headers: Headers): boolean =>
  IN_PARTS.test(mediaType(headers)) || headers.get("x-accel-buffering")?.toLowerCase() === "no";
