// The Worker's log lines, and what Cloudflare and Wrangler wrap them in.

const about = (path) => ({ method: "GET", path, route: null });

export const miss = (path, fields) => ({
  event: "request",
  ...about(path),
  status: 200,
  outcome: "miss",
  source: "origin",
  fwd: "uri-miss",
  ms: 100,
  ...fields,
});

export const hit = (path, fields) =>
  miss(path, { outcome: "hit", source: "memory", fwd: undefined, detail: "memory", ms: 1, ...fields });

export const pass = (path, detail, fields) => miss(path, { outcome: "pass", detail, ...fields });

export const write = (path, fields) =>
  miss(path, { method: "POST", outcome: "write", fwd: "method", ...fields });

export const finding = (path, fields) => ({
  event: "audit",
  path,
  route: null,
  groups: [],
  ageSeconds: 10,
  cachedStatus: 200,
  originStatus: 200,
  ...fields,
});

/** The two lines of one read in shadow mode. */
export const shadowed = (path, would, fields) => [
  pass(path, "shadow", { fwd: "bypass" }),
  { event: "shadow", ...about(path), would, ...fields },
];

/** A `TraceItem`, with the secrets that a real one holds. */
export const invocation = (lines, { timestamp = Date.now(), ...fields } = {}) => ({
  outcome: "ok",
  scriptName: "api-cache",
  exceptions: [],
  logs: lines.map((line) => ({ message: [JSON.stringify(line)], level: "log", timestamp })),
  eventTimestamp: timestamp,
  event: {
    request: { url: "https://api.example.com/?key=hunter2", method: "GET", headers: { "x-key": "hunter2" } },
    response: { status: 200 },
  },
  ...fields,
});

export const printed = (...objects) =>
  objects.map((object) => `${JSON.stringify(object, null, 4)}\n`).join("");
