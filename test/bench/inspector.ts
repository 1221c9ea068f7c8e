import { once } from "node:events";
import WebSocket from "ws";

/** A DevTools session with an isolate. */
export async function inspect(url) {
  const socket = new WebSocket(url, { origin: "http://localhost", maxPayload: 0 });
  await once(socket, "open");
  const waiting = new Map();
  socket.on("message", (data) => {
    const { id, result, error } = JSON.parse(data);
    if (error) waiting.get(id)?.reject(new Error(error.message));
    else waiting.get(id)?.resolve(result);
  });
  function call(method, params) {
    const id = waiting.size + 1;
    waiting.set(id, Promise.withResolvers());
    socket.send(JSON.stringify({ id, method, params }));
    return waiting.get(id).promise;
  }
  return { call, close: () => socket.terminate() };
}
