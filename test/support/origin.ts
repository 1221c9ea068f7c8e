import { createServer } from "node:http";
import { buffer } from "node:stream/consumers";
import { listen } from "../../src/node/listen.ts";

/**
 * A scripted origin. `handler(req, res)` gets `req.body` already read and `req.n`, the call's number from 1.
 * It returns a string, bytes or `{ status, headers, body }`, or answers through `res` itself.
 */
export async function startOrigin(handler, { record, onError }) {
  const calls = [];
  let count = 0;

  const server = createServer({ maxHeaderSize: 1 << 20 }, async (req, res) => {
    // A request that its sender abandoned half way is no call.
    const body = await buffer(req).catch(() => undefined);
    if (!body) return;
    Object.assign(req, { body, n: ++count });
    if (record) calls.push({ method: req.method, url: req.url, headers: req.headers, body });
    try {
      respond(res, await handler(req, res));
    } catch (error) {
      onError(error);
      if (res.headersSent) res.destroy();
      else res.writeHead(500).end();
    }
  });

  // Includes upgraded sockets, which an HTTP server no longer tracks.
  const sockets = new Set();
  server.on("connection", (socket) => {
    sockets.add(socket);
    socket.once("close", () => sockets.delete(socket));
  });

  const { url, close } = await listen(server);
  function stop() {
    for (const socket of sockets) socket.destroy();
    return close();
  }
  return { url, server, calls, stop };
}

function respond(res, answer) {
  if (typeof answer === "string" || answer instanceof Uint8Array) return res.end(answer);
  // An arrow function such as `() => res.end()` returns an object too, but not a plain one.
  if (answer?.constructor !== Object) return;
  const { status = 200, headers = {}, body } = answer;
  res.statusCode = status;
  for (const [name, value] of Object.entries(headers)) if (value !== undefined) res.setHeader(name, value);
  res.end(body);
}
