const SHOWN_BYTES = 4096;
const TIMEOUT_MS = 70_000;

/** What the page shows of one request and its response. */
export interface Relayed {
  request: string;
  status: number;
  cacheStatus: string | null;
  ms: number;
  /** Its beginning only. */
  body: string;
}

/** Makes a request for the page, which cannot read responses from another port. `path` starts with a slash. */
export async function relay(
  base: string,
  path: string,
  options: { method?: string; token?: string; json?: object } = {},
): Promise<Relayed> {
  const { method = "GET", token, json } = options;
  const began = performance.now();
  const response = await fetch(base + path, {
    method,
    headers: {
      ...(token && { authorization: `Bearer ${token}` }),
      ...(json && { "content-type": "application/json" }),
    },
    body: json && JSON.stringify(json),
    redirect: "manual",
    signal: AbortSignal.timeout(TIMEOUT_MS),
  });
  const body = await beginningOf(response);
  const cacheStatus = response.headers.get("cache-status");
  return {
    request: `${method} ${path}`,
    status: response.status,
    cacheStatus,
    ms: performance.now() - began,
    body,
  };
}

async function beginningOf(response: Response): Promise<string> {
  let bytes = Buffer.alloc(0);
  for await (const chunk of response.body ?? []) {
    bytes = Buffer.concat([bytes, chunk]);
    if (bytes.length > SHOWN_BYTES) return `${bytes.subarray(0, SHOWN_BYTES)}…`;
  }
  return bytes.toString();
}
