import { setTimeout as sleep } from "node:timers/promises";
import { cells, kinds, tagOf, writtenBy } from "./model.ts";

export const ORIGIN_ERROR = "the origin failed";

/** The origin believes a token unchecked: the Worker verifies it, and the checker forges none. */
function userOf({ authorization, "x-key": key }) {
  if (key) return key.replace("key-of-", "");
  return authorization ? JSON.parse(Buffer.from(authorization.split(".")[1], "base64url")).sub : null;
}

function represent(state, language) {
  const { varies, etag, padding = 0 } = kinds[state.kind];
  const tag = tagOf(state);
  const headers = {
    "cache-control": "max-age=3600",
    "cache-groups": tag && `"${tag}"`,
    "cache-namespace": state.kind === "account" ? state.user : undefined,
    vary: varies && "accept-language",
    etag: etag && `"${state.path}-${state.user}-${state.version}-${varies ? language : ""}"`,
  };
  return { headers, body: JSON.stringify({ ...state, language: varies && language }) + " ".repeat(padding) };
}

/**
 * The scripted origin. `plans` has, by the header `x-plan`, what the operation that sent a request wants of it:
 * a `fate`, pauses `beforeMs` and `afterMs` the data is touched, and `meanwhile(state)` to run before the answer.
 * A write leaves its `change` in its plan.
 */
export const scriptedOrigin = (database, plans) => async (req, res) => {
  const plan = plans.get(req.headers["x-plan"]) ?? {};
  const user = userOf(req.headers);
  const cell = cells.find((one) => one.path === req.url && one.user === user);
  if (!cell) throw new Error(`The origin got ${req.url} for ${user}.`);
  if (plan.fate === "refused") return { status: 409 };
  if (plan.beforeMs) await sleep(plan.beforeMs);

  const writes = req.method !== "GET";
  // Only a response that arrives can name groups.
  const invalidated = writes && !plan.fate ? [tagOf(database.stateOf(cell)) ?? []].flat() : [];
  if (writes) plan.change = database.change(writtenBy(cell, invalidated));
  const state = database.stateOf(cell);
  await plan.meanwhile?.(state);
  if (plan.afterMs) await sleep(plan.afterMs);

  if (plan.fate === "error") return { status: 503, body: ORIGIN_ERROR };
  if (plan.fate === "reset") return void res.destroy();
  const { headers, body } = represent(state, req.headers["accept-language"]);
  if (invalidated.length > 0) headers["cache-group-invalidation"] = `"${invalidated}"`;
  const unchanged = !writes && headers.etag && req.headers["if-none-match"] === headers.etag;
  return unchanged ? { status: 304, headers } : { headers, body };
};
