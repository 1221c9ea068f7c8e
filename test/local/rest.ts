import { startGateway } from "../../src/node/gateway/start.ts";
import { createClient } from "../support/client.ts";
import { untilTestEnds } from "../support/scenario.ts";

export const token = "the-gateway-token";

/** The product's gateway in front of `redisUrl`, and a raw client for it that sends the token. */
export async function restGateway(redisUrl, options = {}) {
  const { url } = await untilTestEnds(startGateway({ redisUrl, token, ...options }));
  const client = createClient(url);
  const send = (method, path, { body, headers } = {}) =>
    client.send(method, path, { body, headers: { authorization: `Bearer ${token}`, ...headers } });
  const post = (path, body, headers) => send("POST", path, { body: JSON.stringify(body), headers });
  return { url, client, send, post, run: async (...command) => (await post("/", command)).json };
}
