import type { Relayed } from "../relay.ts";
import { byId, element } from "./dom.ts";
import { formatMs } from "./format.ts";

function draw({ request, status, cacheStatus, headers, ms, body }: Relayed): HTMLElement {
  const fields =
    headers &&
    element(
      "details",
      "",
      element("summary", "", "Response headers"),
      element("pre", "", headers.join("\n")),
    );
  return element(
    "article",
    "",
    element("p", status >= 400 ? "wrong" : "", `${request} → ${status} in ${formatMs(ms)}`),
    element("p", cacheStatus?.includes("; hit") ? "memory" : "origin", cacheStatus ?? ""),
    fields ?? "",
    element("pre", "", body),
  );
}

export function showResult(steps: Relayed[]): void {
  byId("result").replaceChildren(...steps.map(draw));
}

export function showFailure(error: Error): void {
  byId("result").replaceChildren(element("p", "wrong", error.message));
}
