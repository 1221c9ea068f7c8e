import { setTimeout as sleep } from "node:timers/promises";
import { kinds, labelsOf, tagOf, writtenBy } from "./model.ts";

export const ORIGIN_ERROR = "the origin failed";
const PROGRESS_MS = 10;
/** A Worker that held back the head until the body's end would otherwise wait for the origin, and the origin for it. */
const LONGEST_STREAM_MS = 10_000;

/** The origin believes a token unchecked: the Worker verifies it, and the checker forges none. */
function userOf({ authorization, "x-key": key }) {
  if (key) return key.replace("key-of-", "");
  return authorization ? JSON.parse(Buffer.from(authorization.split(".")[1], "base64url")).sub : null;
}

function represent(state, language, writes) {
  const { varies, etag, padding = 0 } = kinds[state.kind];
  const groups = (writes ? labelsOf(state).slice(0, 1) : labelsOf(state)).concat(tagOf(state) ?? []);
  const headers = {
    "cache-control": "max-age=3600",
    "cache-groups": groups.map((group) => `"${group}"`).join(", ") || undefined,
    "cache-namespace": state.kind === "account" ? state.user : undefined,
    vary: varies && "accept-language",
    etag: etag && `"${state.path}-${state.user}-${state.version}-${varies ? language : ""}"`,
  };
  return { headers, body: JSON.stringify({ ...state, language: varies && language }) + " ".repeat(padding) };
}

/**
 * Sends the head and a first chunk, and commits only when `mayCommit` resolves. Like a job that reports its progress,
 * it neither knows nor cares whether anybody still listens.
 */
async function streamThenCommit(res, { mayCommit, reportsProgress }, commit) {
  res.writeHead(200, { "cache-control": "no-store" }).write("begun\n");
  const progress = reportsProgress ? setInterval(() => res.write("working\n"), PROGRESS_MS) : undefined;
  await Promise.race([mayCommit, sleep(LONGEST_STREAM_MS, 0, { ref: false })]);
  clearInterval(progress);
  commit();
  res.end("done\n");
}

/**
 * The scripted origin. `plans` has, by the header `x-plan`, what the operation that sent a request wants of it:
 * a `fate`, pauses `beforeMs` and `afterMs` the data is touched, and `meanwhile(state)` to run before the answer.
 * A write leaves its `change` in its plan. One with a `stream` also leaves `ended`, a promise of its body's end.
 */
export const scriptedOrigin = (database, plans) => async (req, res) => {
  const plan = plans.get(req.headers["x-plan"]) ?? {};
  const user = userOf(req.headers);
  const cell = database.find(req.url, user);
  if (!cell) throw new Error(`The origin got ${req.url} for ${user}.`);
  if (plan.fate === "refused") return { status: 409 };
  if (plan.beforeMs) await sleep(plan.beforeMs);

  if (plan.stream) {
    plan.ended = streamThenCommit(res, plan.stream, () => {
      plan.change = database.change(writtenBy(cell, []));
    });
    return plan.ended;
  }

  const writes = req.method !== "GET";
  // Only a response that arrives can name groups.
  const invalidated = writes && !plan.fate ? [tagOf(database.stateOf(cell)) ?? []].flat() : [];
  if (writes) plan.change = database.change(writtenBy(cell, invalidated));
  const state = database.stateOf(cell);
  await plan.meanwhile?.(state);
  if (plan.afterMs) await sleep(plan.afterMs);

  if (plan.fate === "error") return { status: 503, body: ORIGIN_ERROR };
  if (plan.fate === "reset") return void res.destroy();
  const { headers, body } = represent(state, req.headers["accept-language"], writes);
  if (invalidated.length > 0) headers["cache-group-invalidation"] = `"${invalidated}"`;
  const unchanged = !writes && headers.etag && req.headers["if-none-match"] === headers.etag;
  return unchanged ? { status: 304, headers } : { headers, body };
};
