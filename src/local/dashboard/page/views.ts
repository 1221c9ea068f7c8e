import type { State } from "../api.ts";
import type { Relayed } from "../relay.ts";
import { hitPercent, meanMs, SOURCES } from "./charts.ts";
import { byId, element, formatMs } from "./dom.ts";

function setText(id: string, text: string): void {
  // These are live regions: an unchanged text must not be announced again.
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

export function showState({ workerUrl, redis, demo, total, requests, findings, refusals }: State): void {
  const origin = demo ? `the demo shop, ${demo.delayMs} ms a query` : "your API";
  setText("stack", `Worker: ${workerUrl} · Origin: ${origin} · Redis: ${redis}`);

  const percent = hitPercent(total);
  setText(
    "hit-ratio",
    percent === null ? "–" : `${percent.toFixed(0)}% of ${total.reads.toLocaleString("en")}`,
  );
  for (const source of SOURCES) setText(`${source}-ms`, formatMs(meanMs(total, source)));
  setText("commands", `${total.commands.toLocaleString("en")} in all`);
  setText("finding-count", String(total.findings));

  const items = findings.map(({ path, route, groups }) =>
    element(
      "li",
      "",
      element("span", "wrong", path),
      ` route ${route ?? "none"}, groups ${groups.join(", ") || "none"}`,
    ),
  );
  byId("findings").replaceChildren(...items);

  byId("hooks").hidden = refusals.length === 0;
  byId("refusals").replaceChildren(
    ...refusals.map(({ hook, status, reason }) =>
      element("li", "", element("span", "wrong", `${hook} ${status}`), ` ${reason}`),
    ),
  );

  const rows = requests.map(({ method, path, status, outcome, source, detail, ms }) =>
    element(
      "tr",
      "",
      element("td", "", `${method} ${path}`),
      element("td", status >= 400 ? "wrong" : "", String(status)),
      element("td", source, `${outcome}, ${detail ?? source}`),
      element("td", "", formatMs(ms)),
    ),
  );
  byId("requests").replaceChildren(...rows);
}

export function showOffline(): void {
  setText("stack", "The local stack is not answering. Has it been stopped?");
}

export function showResult(steps: Relayed[]): void {
  const articles = steps.map(({ request, status, cacheStatus, ms, body }) =>
    element(
      "article",
      "",
      element("p", status >= 400 ? "wrong" : "", `${request} → ${status} in ${formatMs(ms)}`),
      element("p", cacheStatus?.includes("; hit") ? "memory" : "origin", cacheStatus ?? ""),
      element("pre", "", body),
    ),
  );
  byId("result").replaceChildren(...articles);
}

export function showFailure(error: Error): void {
  byId("result").replaceChildren(element("p", "wrong", error.message));
}
