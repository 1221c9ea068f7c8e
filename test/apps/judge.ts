// Stands between a browser and the Worker, and puts every read to the app as well.
import { createServer } from "node:http";
import { buffer } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { listen } from "../../src/node/listen.ts";

const QUIET_LIMIT_MS = 120_000;

const without = (headers, ...names) =>
  Object.fromEntries(Object.entries(headers).filter(([name]) => !names.includes(name)));

/**
 * Reads run side by side, as the browser sent them, and a write runs alone. Otherwise a write could land between the
 * Worker's answer and the app's, and a right read would look wrong.
 */
function turns() {
  let lastWrite = Promise.resolve();
  let everything = lastWrite;
  return (isWrite, work) => {
    const done = (isWrite ? everything : lastWrite).then(work);
    everything = Promise.allSettled([everything, done]);
    if (isWrite) lastWrite = everything;
    return done;
  };
}

/**
 * `isolates` take the requests in turn, and `direct` is a client of the app. `isStatic(path)` tells the files that are
 * neither judged nor listed. `exchanges` gets a `{ method, path, status, cacheStatus, wrong }` for every other request.
 */
export async function startJudge({ isolates, direct, isStatic }) {
  const [exchanges, errors] = [[], []];
  const inTurn = turns();
  /** What a browser shows when it is answered 304. */
  const bodies = new Map();
  let [sent, open, lastActive] = [0, 0, 0];

  async function differenceOf(path, headers, { status, text, headers: { etag } }) {
    if (status === 200 && etag) bodies.set(`${path} ${etag}`, text);
    const got =
      status === 304 ? `200 ${bodies.get(`${path} ${headers["if-none-match"]}`)}` : `${status} ${text}`;
    const own = await direct.get(path, without(headers, "if-none-match", "if-modified-since"));
    const due = `${own.status} ${own.text}`;
    return got === due ? undefined : { got, due };
  }

  async function exchange(req) {
    const { method, url: path } = req;
    // Bodies are compared as text, so none may be compressed.
    const headers = without(req.headers, "accept-encoding");
    const body = await buffer(req);
    const options = { headers, body: body.length > 0 ? body : undefined };
    if (isStatic(path)) return isolates[0].send(method, path, options);
    return inTurn(method !== "GET", async () => {
      const response = await isolates[sent++ % isolates.length].send(method, path, options);
      const wrong = method === "GET" ? await differenceOf(path, headers, response) : undefined;
      exchanges.push({ method, path, status: response.status, cacheStatus: response.cacheStatus, wrong });
      return response;
    });
  }

  const server = createServer(async (req, res) => {
    open++;
    try {
      const { status, headers, bytes } = await exchange(req);
      res.writeHead(status, without(headers, "connection", "transfer-encoding")).end(bytes);
    } catch (error) {
      // A browser may abandon a request half way.
      if (req.complete) errors.push(error);
      res.destroy();
    }
    open--;
    lastActive = Date.now();
  });

  /** Resolves once the browser has sent nothing for `ms`. Rejects if a request has gone unanswered or unjudged. */
  async function quiet(ms) {
    const began = Date.now();
    while (open > 0 || Date.now() - Math.max(began, lastActive) < ms) {
      if (Date.now() - began > QUIET_LIMIT_MS) throw new Error("The browser's requests did not end.");
      await sleep(25);
    }
    if (errors.length > 0) throw errors[0];
  }

  return { exchanges, quiet, ...(await listen(server)) };
}
