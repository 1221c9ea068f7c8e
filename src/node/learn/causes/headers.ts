// Whether a request header explains why answers differ.
import { headersOf } from "../recording/headers.ts";
import { best } from "../remember.ts";
import { byHeader, headerOf, returnsIn, type Step, stepsIn, type Timeline } from "./timelines.ts";

/** Headers that are made to choose an answer. One difference is evidence enough for these. */
const SELECTING =
  /^accept(-language)?$|locale|lang|currency|country|region|timezone|tenant|workspace|org|team|version/;

export const isCredential = (name: string): boolean => name === "cookie" || name === "authorization";

const MAX_COMPARED = 200;

export interface Judge {
  /** A change that the configuration does not clear. */
  isOpen(step: Step): boolean;
  /** No write came between its two answers. */
  isQuiet(step: Step): boolean;
}

function differingIn(steps: Step[]): Set<string> {
  const names = new Set<string>();
  for (const { before, after } of steps.slice(0, MAX_COMPARED)) {
    for (const { read } of [before, after]) {
      for (const name of headersOf(read.exchange.request.fields).keys())
        if (headerOf(before, name) !== headerOf(after, name)) names.add(name);
    }
  }
  names.delete("content-length");
  return names;
}

/** The header that explains most of the open changes, if one does. */
export function explainingHeader(
  timelines: Timeline[],
  open: Step[],
  { isOpen, isQuiet }: Judge,
): string | undefined {
  const quiet = open.filter(isQuiet);
  const candidates = [...differingIn([...quiet, ...open])].flatMap((name) => {
    const left = stepsIn(byHeader(timelines, name)).filter(isOpen);
    const quietLeft = left.filter(isQuiet).length;
    // A header that is new in each request would explain anything. The same value must bring the same answer back.
    const confirmed = returnsIn(timelines, (one) => headerOf(one, name)) > 0;
    const explains =
      quietLeft < quiet.length ? confirmed || SELECTING.test(name) : confirmed && left.length === 0;
    // Each user may have a browser of their own, and then it is safer to take the answer for the user's.
    const preference = isCredential(name) ? 0.2 : SELECTING.test(name) ? 0.1 : 0;
    return explains && !name.includes("*")
      ? [{ name, score: preference - left.length - quietLeft * open.length }]
      : [];
  });
  return best(candidates, ({ score }) => score)?.name;
}
