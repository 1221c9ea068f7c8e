import * as v from "valibot";

const WorkerEvent = v.variant("event", [
  v.object({
    event: v.literal("request"),
    method: v.string(),
    path: v.string(),
    status: v.number(),
    outcome: v.string(),
    source: v.picklist(["memory", "redis", "origin"]),
    detail: v.nullish(v.string()),
    ms: v.number(),
  }),
  v.object({
    event: v.literal("audit"),
    route: v.nullish(v.string()),
    path: v.string(),
    groups: v.array(v.string()),
  }),
  v.object({ event: v.literal("shadow"), method: v.string(), path: v.string(), would: v.string() }),
  v.looseObject({ event: v.literal("purge") }),
  v.object({ event: v.literal("hook"), hook: v.string(), status: v.number(), reason: v.string() }),
  v.object({ event: v.literal("error"), where: v.string(), message: v.string() }),
]);

export type WorkerEvent = v.InferOutput<typeof WorkerEvent>;
export type RequestEvent = Extract<WorkerEvent, { event: "request" }>;
export type AuditEvent = Extract<WorkerEvent, { event: "audit" }>;
export type HookEvent = Extract<WorkerEvent, { event: "hook" }>;

/** The event in one of the Worker's log lines. A project's own code may log anything else. */
export function parseEvent(line: string): WorkerEvent | undefined {
  try {
    return v.parse(WorkerEvent, JSON.parse(line));
  } catch {
    return undefined;
  }
}
