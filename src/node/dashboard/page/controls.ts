import type { Relayed } from "../relay.ts";
import type { State } from "../start.ts";
import { byId } from "./dom.ts";
import { showFailure, showResult } from "./result.ts";

const TRAFFIC_GAP_MS = 40;
const TRAFFIC_IN_FLIGHT = 4;
const WITHOUT_BODY = ["GET", "HEAD", "OPTIONS", "TRACE"];

async function act(action: string, input: () => object): Promise<Relayed[]> {
  const headers = { "content-type": "application/json" };
  const response = await fetch(`/api/${action}`, { method: "POST", headers, body: JSON.stringify(input()) });
  const answer = await response.json();
  if (!response.ok) throw new Error(answer.error);
  return answer;
}

const fieldsOf = (id: string) =>
  Object.fromEntries(new FormData(byId<HTMLFormElement>(id))) as Record<string, string>;

/** Each form is named after the action that it calls. */
function onSubmit(id: string, toInput: (fields: Record<string, string>, button: string) => object): void {
  byId<HTMLFormElement>(id).addEventListener("submit", (event) => {
    event.preventDefault();
    const button = event.submitter?.getAttribute("value") ?? "";
    act(id, () => toInput(fieldsOf(id), button)).then(showResult, showFailure);
  });
}

function readOf({ headers: lines = "", cookie, body, ...fields }: Record<string, string>): object {
  const headers = new Map<string, string>();
  for (const [index, line] of [...lines.split("\n"), cookie ? `cookie: ${cookie}` : ""].entries()) {
    if (!line.trim()) continue;
    const [, typed, value = ""] = /^\s*([^:\s]+)\s*:(.*)$/s.exec(line) ?? [];
    if (!typed) throw new Error(`Write header ${index + 1} as "Name: value".`);
    const name = typed.toLowerCase();
    const earlier = headers.has(name) ? headers.get(name) + (name === "cookie" ? "; " : ", ") : "";
    headers.set(name, earlier + value.trim());
  }
  return { ...fields, headers: Object.fromEntries(headers), body: byId("body").hidden ? undefined : body };
}

export function connectControls({ demo }: State): void {
  byId("controls").hidden = false;
  const method = inputOf("read", "method");
  method.addEventListener("change", () => {
    byId("body").hidden = WITHOUT_BODY.includes(method.value);
  });
  onSubmit("read", readOf);
  onSubmit("purge", ({ group, namespace }) => ({ groups: [group], namespace: namespace || undefined }));
  connectTraffic(demo ? demoRead : () => readOf(fieldsOf("read")));
  if (!demo) return;

  for (const form of document.querySelectorAll<HTMLElement>(".demo")) form.hidden = false;
  byId("paths").append(...["/products", "/products/1", "/orders"].map((path) => new Option(path)));
  inputOf("read", "path").value = "/products";
  inputOf("purge", "group").value = "products";
  onSubmit("delay", ({ ms }) => ({ ms: Number(ms) }));
  inputOf("delay", "ms").value = String(demo.delayMs);
  onSubmit("price", ({ product, price }, via) => {
    // Setting the same price twice would change nothing, and so show nothing.
    inputOf("price", "price").value = String(Math.floor(Number(price)) + 1);
    return { id: Number(product), price: Number(price), via };
  });
}

function inputOf(form: string, name: string): HTMLInputElement {
  return byId<HTMLFormElement>(form).elements.namedItem(name) as HTMLInputElement;
}

function connectTraffic(nextRead: () => object): void {
  const box = byId<HTMLInputElement>("traffic");
  let inFlight = 0;
  setInterval(async () => {
    if (!box.checked || inFlight >= TRAFFIC_IN_FLIGHT) return;
    inFlight++;
    await act("read", nextRead).catch((error) => {
      box.checked = false;
      showFailure(error);
    });
    inFlight--;
  }, TRAFFIC_GAP_MS);
}

/** One of the shop's visitors, reaching either of two isolates. */
function demoRead(): object {
  const pick = <Item>(...items: Item[]) => items[Math.floor(Math.random() * items.length)];
  const product = { path: `/products/${pick(1, 2, 3, 4, 5, 6, 7, 8)}` };
  const orders = { path: "/orders", user: pick("alice", "bob", "carol") };
  return {
    ...pick<object>(product, product, { path: "/products" }, orders),
    isolate: pick("main", "second"),
  };
}
