// Helpers for tests of HTTP behaviour and of concurrent requests.
import { afterAll, beforeAll, expect } from "vitest";
import { gate } from "../support/gate.ts";
import { startScenario } from "../support/world.ts";

/** Top-level settings under which a busy machine causes no timeout. */
export const patient = { redisTimeout: "10s", collapseTimeout: "20s" };

/** One scenario for all tests of the enclosing `describe` or file. */
export function sharedScenario(options) {
  const t = {};
  beforeAll(async () => void Object.assign(t, await startScenario(options)));
  afterAll(() => t.close?.());
  return t;
}

/** The `detail` in a response's `Cache-Status`. */
export const detail = (response) => /detail=([\w-]+)$/.exec(response.cacheStatus)?.[1];

export const texts = (responses) => responses.map((response) => response.text);

/** `count` results of `make(index)`, all started at once. */
export const atOnce = (count, make) => Promise.all(Array.from({ length: count }, (_, index) => make(index)));

/** As `expect`, but asks again until it holds. */
export const eventually = (probe) => expect.poll(probe, { timeout: 15_000, interval: 20 });

/** A barrier that opens once `count` callers wait at it, so it proves that none waited for another. */
export function quorum(count) {
  const barrier = gate();
  let arrived = 0;
  return () => {
    if (++arrived >= count) barrier.open();
    return barrier.wait();
  };
}

/** In a script: the origin drops the connection. If that was a reused one, workerd asks once more. */
export const RESET = (_, res) => void res.destroy();

/** In a script: a cacheable answer whose body breaks off. */
export function BROKEN(_, res) {
  res.writeHead(200, { "cache-control": "max-age=60" }).write("half", () => res.destroy());
}

/**
 * An origin with a script for each URL. `add(...answers)` makes a new URL whose calls get those answers in
 * turn, and the last one from then on. An answer is `{ status, headers, body }` or an origin's handler. Its body
 * defaults to the number of the call.
 */
export function scripts() {
  const urls = new Map();
  return {
    add(...answers) {
      const path = `/${urls.size}`;
      urls.set(path, { answers, calls: [] });
      return path;
    },
    /** The request headers of each call. */
    calls: (path) => urls.get(path).calls,
    async origin(req, res) {
      const { answers, calls } = urls.get(req.url);
      const n = calls.push(req.headers);
      const next = answers[n - 1] ?? answers.at(-1);
      const answer = typeof next === "function" ? await next(req, res) : next;
      return answer && { body: `${n}`, ...answer };
    },
  };
}

/** In a script: `answer`, once `barrier` has opened. */
export const stalled = (barrier, answer) => async (req, res) => {
  await barrier.wait();
  return typeof answer === "function" ? answer(req, res) : answer;
};

/** An answer with this `Cache-Control`. */
export const saying = (directives, headers = {}, status = 200) => ({
  status,
  headers: { "cache-control": directives, ...headers },
});

/** An answer that arrives `seconds` past a lifetime of a minute, so that no test has to wait for it to expire. */
export const expired = (directives, seconds = 1, headers = {}) =>
  saying(directives, { age: `${60 + seconds}`, ...headers });

export const httpDate = (secondsFromNow) => new Date(Date.now() + secondsFromNow * 1000).toUTCString();
