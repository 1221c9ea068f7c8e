// Plays a recording against one configuration. The Worker's own code says what each request is, what its key is and
// what it clears. Only the store is left out: an entry is used until it expires or one of its scopes is cleared.

import type { Settings } from "../../../config/schema.ts";
import { classify, route } from "../../../proxy/classify.ts";
import type { Intent, ReadIntent } from "../../../proxy/intent.ts";
import type { RequestContext, Runtime } from "../../../proxy/runtime.ts";
import { recentMap } from "../../../util/bounded-map.ts";
import { Endpoints } from "../endpoints.ts";
import { type Exchange, isPurge, type RecordedRequest } from "../recording/exchange.ts";
import type { Traffic } from "../recording/traffic.ts";
import { Callers, type Standing } from "./callers.ts";
import { bodyIsRefused, type CachedRead, ReadPlanner } from "./reads.ts";
import { contextOf, offlineRuntime, type Surroundings } from "./runtime.ts";
import type { TrustingVerifier } from "./tokens.ts";
import { judge, type Read } from "./verdicts.ts";
import { WriteLog } from "./write-log.ts";
import { purgeOf, writeOf } from "./writes.ts";

/** What is the same for every configuration that is tried. */
export interface Stage extends Traffic, Surroundings {
  templates: Map<string, string>;
  jwt: TrustingVerifier;
}

export interface Replay {
  /** Those that the cache is asked for. */
  reads: Read[];
  /** The number of the other reads. */
  passed: number;
  writes: WriteLog;
  endpoints: Endpoints;
  callers: Callers;
}

/** The last plan of a request, which holds while its caller and the head of its answer stay the same. */
interface Planned extends Pick<Exchange, "status" | "fields"> {
  standing: Standing;
  cached: CachedRead | undefined;
}

class Player implements Replay {
  readonly reads: Read[] = [];
  passed = 0;
  readonly writes = new WriteLog();
  readonly endpoints: Endpoints;
  readonly callers: Callers;
  readonly #runtime: Runtime;
  readonly #planned = new Map<RecordedRequest, Planned>();
  readonly #planner: ReadPlanner;
  /** By `form`. The Worker remembers fewer URLs and queries than a recording has. */
  readonly #readIntents = recentMap<ReadIntent>(20_000);

  constructor(settings: Settings, stage: Stage) {
    this.#runtime = offlineRuntime(settings, stage);
    this.endpoints = new Endpoints(stage.templates);
    this.#planner = new ReadPlanner(this.endpoints);
    this.callers = new Callers(settings.identity, stage.exchanges, stage.jwt);
  }

  /** Takes a read like an earlier one without planning it again. False if it is no such read. */
  repeat(exchange: Exchange): boolean {
    const known = this.#planned.get(exchange.request);
    const holds =
      known?.fields === exchange.fields &&
      known.status === exchange.status &&
      known.standing === this.callers.standing(exchange);
    if (holds) this.#read(exchange, known.cached);
    return holds;
  }

  async play(exchange: Exchange): Promise<void> {
    const { request, status, fields } = exchange;
    if (isPurge(exchange)) return this.writes.add(purgeOf(exchange, this.#runtime.routes));
    const context = contextOf(this.#runtime, request);
    const intent = this.#readIntents.get(request.form) ?? (await this.#classify(context, request));
    const mayClear = intent.kind === "write" || fields.includes("set-cookie:");
    const write = mayClear && (await writeOf(context, intent, exchange, this));
    if (write) this.writes.add(write);
    if (intent.kind === "write") return;
    const standing = this.callers.standing(exchange);
    const cached = await this.#plan(context, intent, exchange, standing);
    if (!write) this.#planned.set(request, { standing, status, fields, cached });
    this.#read(exchange, cached);
  }

  /** A read stays one. Anything else may become one, once its persisted query has been seen. */
  async #classify(context: RequestContext, { form }: RecordedRequest): Promise<Intent> {
    const intent = await classify(context, route(context));
    if (intent.kind === "read") this.#readIntents.set(form, intent);
    return intent;
  }

  async #plan(context: RequestContext, intent: Intent, exchange: Exchange, standing: Standing) {
    if (intent.kind !== "read") return undefined;
    const caller = await this.callers.reader(context, intent.routed, standing);
    return this.#planner.plan(context, intent, caller, exchange);
  }

  #read(exchange: Exchange, cached: Planned["cached"]): void {
    if (!cached) this.passed++;
    else {
      const { plan, storage } = cached;
      const storable =
        storage.lifetimeMs > 0 && !bodyIsRefused(exchange, plan, this.#runtime.settings.maxBodyBytes);
      this.reads.push({ exchange, plan, storage, storable, variant: "", verdict: "miss", entry: undefined });
    }
  }
}

const PROGRESS_EVERY = 2000;

/** `onProgress` gets the share that is done. */
export async function replay(
  settings: Settings,
  stage: Stage,
  onProgress?: (share: number) => void,
): Promise<Replay> {
  const player = new Player(settings, stage);
  for (const exchange of stage.exchanges) {
    if (exchange.index % PROGRESS_EVERY === 0) onProgress?.(exchange.index / stage.exchanges.length);
    if (!exchange.probe && !player.repeat(exchange)) await player.play(exchange);
  }
  const { reads, passed, writes, endpoints, callers } = player;
  judge(reads, writes);
  return { reads, passed, writes, endpoints, callers };
}
