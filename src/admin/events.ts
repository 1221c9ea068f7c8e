// Which event a webhook's delivery reports.
import type { HookSettings } from "../config/hook-schema.ts";
import { asName } from "../util/json.ts";
import type { Signed } from "./schemes.ts";
import { valuesAt } from "./templates.ts";

/** `payload` is a function because a body that nothing reads need not be JSON. */
type Reader = (headers: Headers, payload: () => unknown) => unknown[];

const inHeader =
  (...names: string[]): Reader =>
  (headers) => [names.map((name) => headers.get(name)).find(Boolean)];

const atPath =
  (path: string): Reader =>
  (_, payload) =>
    valuesAt(payload(), path.split("."));

const usual: Reader = (_, payload) => {
  const { type, event_type, event } = Object(payload());
  return [type ?? event_type ?? event];
};

const READERS: Partial<Record<HookSettings["scheme"], Reader>> = {
  github(headers, payload) {
    const [event, { action }] = [headers.get("x-github-event"), Object(payload())];
    return [event, event && action && `${event}.${action}`];
  },
  shopify: inHeader("x-shopify-topic", "shopify-topic"),
  sanity: inHeader("sanity-operation"),
  storyblok: atPath("action"),
  woocommerce: inHeader("x-wc-webhook-topic"),
};

/** The names by which `events` can match this delivery. */
export function eventNames(
  { scheme, event }: HookSettings,
  headers: Headers,
  payload: () => unknown,
): string[] {
  const configured = event?.header ? inHeader(event.header) : event?.path && atPath(event.path);
  const read = configured || (READERS[scheme] ?? usual);
  return read(headers, payload).flatMap((value) => asName(value) ?? []);
}

/** Whether this is the request with which a service tries out a new webhook. WooCommerce's has no signature. */
export function isPing({ scheme }: HookSettings, { headers, body }: Signed): boolean {
  if (scheme === "github") return headers.get("x-github-event") === "ping";
  return scheme === "woocommerce" && /^webhook_id=\d+$/.test(new TextDecoder().decode(body));
}
