import type { Json, V4SharedOptions, V4WorkerOptionsShape } from "miniflare";
import { LOOPBACK } from "../../listen.ts";
import { optional } from "../../optional.ts";

/** A Worker's vars and secrets: text, or anything that JSON can hold. */
export type Bindings = Record<string, unknown>;

export interface WorkerSpec {
  name: string;
  /** One bundled ES module. */
  script: string;
  compatibilityDate: string;
  compatibilityFlags: string[];
  bindings: Bindings;
  /** Default: a free one. */
  port?: number;
  /** Further Miniflare options for this Worker, such as `serviceBindings`. */
  options?: V4WorkerOptionsShape;
}

/**
 * Runs Workers in one workerd process, each in an isolate and on a loopback socket of its own.
 * Those sockets bypass Miniflare's entry Worker, which would recompress bodies and rewrite headers.
 */
export async function startWorkerd(
  workers: WorkerSpec[],
  onLog: (line: string) => void,
  shared?: V4SharedOptions,
) {
  const { Miniflare, convertV4MiniflareOptions } = await optional("miniflare", () => import("miniflare"));
  const miniflare = new Miniflare(
    convertV4MiniflareOptions({
      host: LOOPBACK,
      // Otherwise Miniflare downloads a sample `request.cf` from Cloudflare.
      cf: false,
      telemetry: { enabled: false },
      handleStructuredLogs: ({ message }) => onLog(message),
      ...shared,
      workers: workers.map(({ script, port, bindings, options, ...worker }) => ({
        ...worker,
        modules: [{ type: "ESModule", path: "worker.js", contents: script }],
        bindings: bindings as Record<string, Json>,
        unsafeDirectSockets: [{ host: LOOPBACK, port }],
        ...options,
      })),
    }),
  );
  try {
    const urls = await Promise.all(workers.map(({ name }) => miniflare.unsafeGetDirectURL(name)));
    return { miniflare, urls: urls.map((url) => url.origin), close: () => miniflare.dispose() };
  } catch (error) {
    // Disposing rejects with this same error.
    await miniflare.dispose().catch(() => {});
    throw error;
  }
}
