// The entries of a HAR file, from a script or from real exchanges.
export const API = "https://api.example.com";

/** Long ago, so that nothing works only by today's clock. */
export const START = Date.UTC(2024, 0, 1);

const listed = (headers) =>
  Object.entries(headers).flatMap(([name, values]) => [values].flat().map((value) => ({ name, value })));

export const harOf = (entries, creator = "test") =>
  JSON.stringify({ log: { version: "1.2", creator: { name: creator, version: "1" }, entries } });

export function entryOf({
  at,
  time = 5,
  method = "GET",
  url,
  headers = {},
  body,
  status = 200,
  answered,
  text,
}) {
  return {
    startedDateTime: new Date(at).toISOString(),
    time,
    request: {
      method,
      url,
      headers: listed(headers),
      cookies: [],
      ...(body !== undefined && { postData: { mimeType: "application/json", text: body } }),
    },
    response: {
      status,
      headers: listed({ "content-type": "application/json", ...answered }),
      content: { size: text?.length ?? -1, text },
    },
  };
}

const encoded = (value) => Buffer.from(JSON.stringify(value)).toString("base64url");

/** Nobody could verify it. */
export const tokenOf = (sub, claims, alg = "HS256") =>
  `${encoded({ alg })}.${encoded({ sub, exp: START / 1000 + 86_400, ...claims })}.c2lnbmF0dXJl`;

/** Requests 100 ms apart. A user is a name, for a bearer token, or the headers themselves. */
export class Script {
  entries = [];
  now = START;

  send(user, method, path, answer, { headers, body, ...more } = {}) {
    const credentials = typeof user === "string" ? { authorization: `Bearer ${tokenOf(user)}` } : user;
    this.now += 100;
    const url = path.startsWith("/") ? API + path : path;
    const request = { method, url, headers: { ...credentials, ...headers }, body: JSON.stringify(body) };
    this.entries.push(entryOf({ at: this.now, ...request, text: JSON.stringify(answer), ...more }));
    return this;
  }

  get(user, path, answer, more) {
    return this.send(user, "GET", path, answer, more);
  }

  post(user, path, more) {
    return this.send(user, "POST", path, { ok: true }, more);
  }
}

/** A `fetch` that adds each exchange to `entries`. */
export const recordingFetch = (entries) => async (input, init) => {
  const request = new Request(input, { ...init, signal: null });
  const { method, url } = request;
  const body = request.body ? await request.clone().text() : undefined;
  const at = Date.now();
  const response = await fetch(request);
  const text = await response.clone().text();
  const [headers, answered] = [request, response].map((one) => Object.fromEntries(one.headers));
  const { status } = response;
  entries.push(entryOf({ at, time: Date.now() - at, method, url, headers, body, status, answered, text }));
  return response;
};

/** The same for a client of support/client.ts, as the transport of a device. */
export const recordingTransport = (entries, client) => async (method, path, options) => {
  const at = Date.now();
  const response = await client.send(method, path, options);
  const { status, headers: answered, text } = response;
  entries.push(
    entryOf({ at, time: Date.now() - at, method, url: API + path, ...options, status, answered, text }),
  );
  return response;
};
