const TITLES = {
  400: "Bad Request",
  401: "Unauthorized",
  404: "Not Found",
  405: "Method Not Allowed",
  408: "Request Timeout",
  413: "Content Too Large",
  422: "Unprocessable Content",
  500: "Internal Server Error",
  502: "Bad Gateway",
  503: "Service Unavailable",
  504: "Gateway Timeout",
} as const;

export type ProblemStatus = keyof typeof TITLES;

/** An RFC 9457 problem document. */
export function problem(status: ProblemStatus, detail: string, headers?: Record<string, string>): Response {
  return new Response(JSON.stringify({ type: "about:blank", title: TITLES[status], status, detail }), {
    status,
    headers: { "content-type": "application/problem+json", "cache-control": "no-store", ...headers },
  });
}

/** Thrown to refuse a request. The message is shown to the client. */
export class Problem extends Error {
  readonly status: ProblemStatus;
  readonly headers: Record<string, string> | undefined;

  constructor(status: ProblemStatus, detail: string, headers?: Record<string, string>) {
    super(detail);
    this.status = status;
    this.headers = headers;
  }
}

export const wrongMethod = (allow: string): Problem =>
  new Problem(405, `This route takes ${allow}.`, { allow });
