// A Redis in memory that tells what the Worker has stored and cleared.
import type { Scope } from "../../../cache/key/scopes.ts";
import { InProcessStore } from "../../../store/in-process.ts";
import type { Entry as EntryRecord } from "../../../store/records.ts";
import { type Command, isClear } from "../../../store/store.ts";

/** An entry, as the Worker stored it. */
export interface Stored {
  key: string;
  /** Which requests it is for, by the origin's `Vary`. */
  variant: string;
  lifetimeMs: number;
  /** Clearing any of these ends it. */
  stamps: Stamp[];
}

/** There is one object for each stamp. */
export interface Stamp {
  key: string;
  /** Only the entries of one user or tenant have it. */
  personal: boolean;
}

export interface Changes {
  stored: Stored | undefined;
  cleared: Stamp[];
}

export class WatchedStore extends InProcessStore {
  readonly #stamps = new Map<string, Stamp>();
  #changes: Changes = { stored: undefined, cleared: [] };

  constructor() {
    super({ maxEntries: Infinity, maxBytes: Infinity, policy: "lru" });
  }

  /** Says what a stamp's key, which is a digest, stands for. */
  name(key: string, scope: Scope): Stamp {
    const stamp = this.#stamps.get(key) ?? { key, personal: scope[0] === "namespace" || scope.length > 2 };
    this.#stamps.set(key, stamp);
    return stamp;
  }

  /** What has happened since the last call. */
  takeChanges(): Changes {
    const changes = this.#changes;
    this.#changes = { stored: undefined, cleared: [] };
    return changes;
  }

  override run(commands: Command[]): Promise<unknown[]> {
    for (const command of commands) {
      // A `set` of a stamp is a clear that leaves a new token.
      if (isClear(command) || command.op === "set")
        this.#changes.cleared.push(...this.#stampsAt("keys" in command ? command.keys : [command.key]));
      if (command.op === "set" && command.value.startsWith("edgestash/"))
        this.#noteEntry(command.key, command.value);
    }
    return super.run(commands);
  }

  #stampsAt(keys: string[]): Stamp[] {
    return keys.flatMap((key) => this.#stamps.get(key) ?? []);
  }

  #noteEntry(key: string, value: string): void {
    const [, json = ""] = value.split("\n");
    if (!json.startsWith('{"kind":"entry"')) return;
    const { variants, terms, askedAt, stamps }: EntryRecord = JSON.parse(json);
    this.#changes.stored = {
      key,
      variant: variants[0] ?? "",
      lifetimeMs: Math.max(0, terms.staleAt - askedAt),
      stamps: this.#stampsAt(stamps.map(([stamp]) => stamp)),
    };
  }
}
