/** A `fetch` that keeps each exchange, with the request in the form that a protocol classifies. */
export function recorder() {
  const exchanges = [];
  async function recording(input, init) {
    // A client may abort once it has what it waited for, and the whole answer is wanted here.
    const sent = new Request(input, { ...init, signal: null });
    const { pathname: path, search } = new URL(sent.url);
    const body = sent.body ? await sent.clone().bytes() : undefined;
    const response = await fetch(sent);
    const request = { method: sent.method, path, search, headers: sent.headers, body };
    exchanges.push({ request, status: response.status, answer: await response.clone().bytes() });
    return response;
  }
  return { exchanges, fetch: recording };
}
