// Fields that belong to one exchange. Replayed from a cache, they would be somebody else's token or a stale count.
import { anyOf } from "./fields.ts";

const PER_EXCHANGE = anyOf(
  "set-cookie|(x-)?authorization|authentication-info|x-(token|jwt)|set-auth-(token|jwt)",
  "(.*-)?(auth|access|refresh|id|session|security|bearer|jwt)[-_]?token|(dpop|replay|x-wp)-nonce",
  "(.*-)?[cx]srf(-?token)?",
  "(.*-)?(request|correlation|trace|span)-?id|x-amz-(id-2|cf-id)|x-vercel-id|cf-ray|x-(runtime|response-time)",
  "trace(parent|state|response)|b3|x-(b3|datadog)-.*|x-cloud-trace-context|sentry-trace|baggage",
  "(.*-)?rate-?limit(-.*)?|x-shopify-shop-api-call-limit",
);

/** Whether a field, by its name in lower case, is a well-known token, request id, trace or rate limit. */
export const isPerExchange = (name: string): boolean => PER_EXCHANGE.test(name);
