// The procedures that a tRPC request calls.
import { MAX_BATCH_SIZE } from "../limits.ts";
import { decodeComponent } from "../text.ts";

/** The server decodes the path's last segment, and then splits a batch at its commas, so `%2C` splits too. */
export function proceduresOf(path: string, search: string): string[] | "ambiguous-request" | "too-complex" {
  const segments = path.replace(/\/$/, "").split("/");
  const last = decodeComponent(segments.pop() ?? "");
  // Some adapters decode before tRPC does it again. Some take all that follows the endpoint, slashes included, and
  // would run `pay` for `/trpc/pay,x/list`.
  if (!last || /[%/\\]/.test(last) || /,|%(25)*2c/i.test(segments.join("/"))) return "ambiguous-request";
  const names = last.split(",");
  if (names.length > MAX_BATCH_SIZE) return "too-complex";
  const params = new URLSearchParams(search);
  const repeats = ["batch", "input"].some((name) => params.getAll(name).length > 1);
  return repeats || (names.length > 1 && params.get("batch") !== "1")
    ? "ambiguous-request"
    : [...new Set(names)];
}

/** What a server whose `pathSeparator` is not the dot would read `name` as: `job~status` is `job.status` there. */
export const dottedForms = (name: string): string[] =>
  [..."~_-"]
    .filter((separator) => name.includes(separator))
    .map((separator) => name.replaceAll(separator, "."));
