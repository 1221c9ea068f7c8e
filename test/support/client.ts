import { randomUUID } from "node:crypto";
import { Agent, request } from "node:http";
import { Readable } from "node:stream";
import { buffer } from "node:stream/consumers";
import { Webhook } from "standardwebhooks";

/** Below the five seconds after which workerd closes an idle connection, so none is reused as it closes. */
const IDLE_MS = 2000;

/**
 * An HTTP client that hides nothing: the path goes out as typed, no header is added beyond Host and
 * framing, and no body is decoded. A body is a string, bytes or a Readable.
 */
export function createClient(url, purgeSecret) {
  const { hostname, port } = new URL(url);
  const agent = new Agent({ keepAlive: true, timeout: IDLE_MS });

  function open(method, path, { headers = {}, body, signal } = {}) {
    return new Promise((resolve, reject) => {
      const req = request({ hostname, port, method, path, headers, signal, agent, maxHeaderSize: 1 << 20 });
      req.on("error", reject).on("response", (res) => {
        // workerd closes a connection whose request body was left unread, without announcing it.
        if (body !== undefined && res.statusCode >= 400) req.shouldKeepAlive = false;
        resolve(res);
      });
      if (body instanceof Readable) return body.pipe(req);
      // Node frames the body of a GET or a DELETE only when told how.
      const framed = req.hasHeader("content-length") || req.hasHeader("transfer-encoding");
      if (body !== undefined && !framed && !req.headersSent)
        req.setHeader("content-length", Buffer.byteLength(body));
      req.end(body);
    });
  }

  async function send(method, path, options) {
    const res = await open(method, path, options);
    const bytes = await buffer(res);
    const answer = {
      status: res.statusCode,
      headers: res.headers,
      bytes,
      text: bytes.toString(),
      cacheStatus: res.headers["cache-status"] ?? "",
    };
    // Not enumerable, so that printing or comparing an answer that is not JSON does not throw.
    return Object.defineProperty(answer, "json", { get: () => JSON.parse(answer.text) });
  }

  /** `timestamp` is a Date or Unix seconds. */
  function signed(
    path,
    payload,
    { secret = purgeSecret, id = `msg_${randomUUID()}`, timestamp = new Date() } = {},
  ) {
    const body = typeof payload === "string" ? payload : JSON.stringify(payload);
    const date = timestamp instanceof Date ? timestamp : new Date(timestamp * 1000);
    const headers = {
      "content-type": "application/json",
      "webhook-id": id,
      "webhook-timestamp": String(Math.floor(date.getTime() / 1000)),
      "webhook-signature": new Webhook(secret).sign(id, date, body),
    };
    return send("POST", path, { headers, body });
  }

  return {
    url,
    open,
    send,
    signed,
    get: (path, headers) => send("GET", path, { headers }),
    purge: (payload, options) => signed("/_cache/purge", payload, options),
    /** Whether a request is on its way, or a response has not been read to its end. */
    isWaiting: () => Object.keys(agent.sockets).length > 0,
    disconnect: () => agent.destroy(),
  };
}
