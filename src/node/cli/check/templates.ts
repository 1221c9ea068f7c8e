// Whether two group templates, such as `product:{id}`, can give the same name.
import { PLACEHOLDER } from "../../../config/route-schema.ts";

/** Whether any values would make them equal, judged by their text before the first and after the last `{…}`. */
export function canAgree(a: string, b: string): boolean {
  const [left, right] = [a.split(PLACEHOLDER), b.split(PLACEHOLDER)];
  if (left.length === 1 && right.length > 1) return canAgree(b, a);
  if (left.length === 1) return a === b;
  const [start = "", end = "", otherStart = "", otherEnd = ""] = [
    left[0],
    left.at(-1),
    right[0],
    right.at(-1),
  ];
  if (right.length === 1)
    return b.startsWith(start) && b.endsWith(end) && b.length > start.length + end.length;
  return (
    (start.startsWith(otherStart) || otherStart.startsWith(start)) &&
    (end.endsWith(otherEnd) || otherEnd.endsWith(end))
  );
}

/** The same, if no value has a colon in it. `user:{id}` and `user:{id}:avatar` are meant as two groups. */
export function meantAlike(a: string, b: string): boolean {
  const [left, right] = [a.split(":"), b.split(":")];
  return left.length === right.length && left.every((part, index) => canAgree(part, right[index] ?? ""));
}
