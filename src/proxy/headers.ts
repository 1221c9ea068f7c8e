// Which request headers reach the origin.
import type { Address } from "../cache/address.ts";
import { dashed, endToEnd } from "../http/fields.ts";

const anyOf = (...patterns: string[]) => new RegExp(`^(${patterns.join("|")})$`);

/** What a client could use to pose as a proxy, or to make the origin route the request elsewhere. */
const ROUTING = anyOf(
  "host|expect|proxy|forwarded(-for)?|front-end-https|(true-|x-(cluster-)?)?client-ip",
  "x-(forwarded(-.*)?|real-ip|originating-ip|remote-(addr|ip)|host|http-host-override|(url-)?scheme)",
  "x-(envoy-)?original-(url|uri|path|host|for|proto|method|forwarded-.*)",
  "x-((rewrite|override)-url|script-name|matched-path|middleware-.*|invoke-(path|query|status|output|error))",
);

/** What could turn a read into another method, or give a GET a body. */
const METHOD_CHANGING = /^(x-(http-)?method(-override)?|content-length)$/;

const CONDITIONS = ["if-none-match", "if-modified-since", "if-range", "range"];

export interface Forwarding {
  /** Request headers that routes take as credentials. */
  credentials: readonly string[];
  /** The request must stay a read. */
  read: boolean;
  /** The origin must not learn who is asking. */
  anonymous: boolean;
}

/** The client's headers without those that it may not set for the origin. */
export function cleanHeaders(source: Headers, { credentials, read, anonymous }: Forwarding): Headers {
  const identifying = ["authorization", "cookie", ...credentials];
  const headers = endToEnd(source, identifying);
  const hidden = anonymous ? identifying.map(dashed) : [];
  for (const name of source.keys()) {
    const plain = dashed(name);
    if (ROUTING.test(plain) || (read && METHOD_CHANGING.test(plain)) || hidden.includes(plain))
      headers.delete(name);
  }
  return headers;
}

export function forwardedHeaders(
  source: Headers,
  { scheme, hostname }: Address,
  forwarding: Forwarding,
): Headers {
  const headers = cleanHeaders(source, forwarding);
  // Cloudflare sets this one itself. The port is outside the key, so it stays out of the request.
  const client = source.get("cf-connecting-ip");
  if (client) headers.set("x-forwarded-for", client);
  headers.set("x-forwarded-host", hostname);
  headers.set("x-forwarded-proto", scheme);
  return headers;
}

/** Makes `headers` ask for the whole response, whatever the client already has. */
export function unconditional(headers: Headers): Headers {
  for (const name of CONDITIONS) headers.delete(name);
  return headers;
}
