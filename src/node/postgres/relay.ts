// Reads the outbox, purges, and only then deletes what it read. A crash at any point repeats a purge and never
// loses one.
import pMap from "p-map";
import type { PurgeTarget } from "../../cache/purge/targets.ts";
import type { Tables } from "../../config/postgres-schema.ts";
import { within } from "../../util/time.ts";
import { SECOND } from "../../util/units.ts";
import { batchOf } from "./batch.ts";
import { CHANNEL } from "./capture.ts";
import { BATCH_ROWS, MIN_POLL_MS } from "./limits.ts";
import * as outbox from "./outbox.ts";
import { Progress, type RelayEvent } from "./progress.ts";
import { type Watch, watchesOf } from "./watch.ts";

export interface RelayOptions {
  tables: Tables;
  /** Opens a connection that calls `onNotification` for each `NOTIFY` that it listens to. */
  connect(onNotification: () => void): Promise<outbox.Connection>;
  /** Resolves once Redis has confirmed. */
  purge(targets: PurgeTarget[]): Promise<unknown>;
  /** An error's message is logged, so that of `connect` and `purge` must hold no secret. */
  log(event: RelayEvent): void;
}

/** Not every commit notifies, and a pooler may drop those that do, so even an idle relay polls. */
const MAX_POLL_MS = SECOND;
const MAX_PAUSE_MS = 5 * SECOND;
const LAYOUTS_EVERY_MS = 2 * SECOND;
const CONCURRENT_PURGES = 4;

const SET_UP = "Run: edgestash postgres setup --apply";

export class Relay {
  readonly #options: RelayOptions;
  readonly #watches: Watch[];
  readonly #progress = new Progress();
  /** Tables with changes and no configuration, since the last report. */
  readonly #unknown = new Set<string>();
  /** Tables whose triggers were not sound at the last check. */
  #unwatched: Watch[] = [];
  #layoutsDueAt = 0;
  #db: outbox.Connection | undefined;
  #running: Promise<void> | undefined;
  #stopped = false;
  #onNotification = () => {};
  #onClose = () => {};

  constructor(options: RelayOptions) {
    this.#options = options;
    this.#watches = watchesOf(options.tables);
  }

  /** Rejects if the database cannot be used now, which is most often a mistake. Later it is waited for. */
  async start(): Promise<void> {
    try {
      if (!(await outbox.hasOutbox(await this.#connection())))
        throw new Error(`The database has no outbox. ${SET_UP}`);
    } catch (error) {
      await this.#disconnect();
      throw error;
    }
    this.#running = this.#run();
  }

  async close(): Promise<void> {
    this.#stopped = true;
    this.#onClose();
    await this.#running;
    await this.#disconnect();
  }

  async #run(): Promise<void> {
    let failures = 0;
    let pollMs = MAX_POLL_MS;
    while (!this.#stopped) {
      // Made before the read, so that a commit during this round ends the pause after it.
      const notified = new Promise<void>((resolve) => {
        this.#onNotification = resolve;
      });
      const outcome = await this.#round();
      failures = outcome === "failed" ? failures + 1 : 0;
      pollMs = outcome === "idle" ? Math.min(MAX_POLL_MS, 2 * pollMs) : MIN_POLL_MS;
      if (outcome === "idle" || outcome === "sent") await this.#pause(pollMs, notified);
      // No notification ends this pause, or each commit would bring another attempt at what is down.
      if (outcome === "failed") await this.#pause(Math.min(MAX_PAUSE_MS, 50 * 2 ** failures));
    }
  }

  async #pause(ms: number, ...endings: Promise<void>[]): Promise<void> {
    const closed = new Promise<void>((resolve) => {
      this.#onClose = resolve;
    });
    if (!this.#stopped) await within(ms, Promise.race([closed, ...endings]));
  }

  async #round(): Promise<"idle" | "sent" | "more" | "failed"> {
    try {
      const db = await this.#connection();
      await this.#checkLayouts(db);
      let changes = await outbox.oldestChanges(db);
      const isFull = changes.length === BATCH_ROWS;
      if (isFull && (await outbox.mergeBacklogs(db, this.#watches))) changes = await outbox.oldestChanges(db);
      const isSent = changes.length === 0 || (await this.#send(db, changes));
      if (this.#progress.isDue(!isSent)) await this.#report(db);
      if (!isSent) return "failed";
      if (changes.length === 0) return "idle";
      return isFull ? "more" : "sent";
    } catch (error) {
      this.#logError("postgres", (error as Error).message);
      await this.#disconnect();
      return "failed";
    }
  }

  async #checkLayouts(db: outbox.Connection): Promise<void> {
    if (performance.now() < this.#layoutsDueAt) return;
    // Set first, so that if the check keeps failing, the rounds in between still relay.
    this.#layoutsDueAt = performance.now() + LAYOUTS_EVERY_MS;
    this.#unwatched = await outbox.checkLayouts(db, this.#watches);
  }

  /** False if the Worker did not confirm. The changes then stay in the outbox. */
  async #send(db: outbox.Connection, changes: outbox.Change[]): Promise<boolean> {
    const { tables, purge } = this.#options;
    const readAt = performance.now();
    const batch = batchOf(changes, tables);
    for (const table of batch.unknown) this.#unknown.add(table);
    try {
      await pMap(batch.requests, (targets) => purge(targets), { concurrency: CONCURRENT_PURGES });
    } catch (error) {
      this.#logError("purge", (error as Error).message);
      return false;
    }
    this.#progress.add(changes, batch, performance.now() - readAt);
    await outbox.acknowledge(db, changes);
    return true;
  }

  async #report(db: outbox.Connection): Promise<void> {
    for (const { name } of this.#unwatched)
      this.#logError("setup", `The triggers on ${name} are missing, disabled or out of date. ${SET_UP}`);
    for (const name of this.#unknown)
      this.#logError(
        "setup",
        `${name} is not in postgres.tables, so its changes purge everything. ${SET_UP}`,
      );
    this.#unknown.clear();
    this.#options.log(this.#progress.report(await outbox.backlogOf(db)));
  }

  async #connection(): Promise<outbox.Connection> {
    if (!this.#db) {
      this.#db = await this.#options.connect(() => this.#onNotification());
      await this.#db.query(`LISTEN ${CHANNEL}`);
    }
    return this.#db;
  }

  async #disconnect(): Promise<void> {
    const db = this.#db;
    this.#db = undefined;
    await db?.close();
  }

  #logError(where: "postgres" | "purge" | "setup", message: string): void {
    this.#options.log({ event: "error", where, message });
  }
}
