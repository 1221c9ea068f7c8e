import { type BoundedLimits, BoundedMap } from "../util/bounded-map.ts";
import type { Command, Store } from "./store.ts";

interface Slot {
  value: string;
  expiresAt: number;
}

/** Stands in for Redis within one process. Like Redis it may evict any key, which only costs a miss. */
export class InProcessStore implements Store {
  readonly #slots: BoundedMap<Slot>;

  constructor(limits: BoundedLimits) {
    this.#slots = new BoundedMap(limits);
  }

  async run(commands: Command[]): Promise<unknown[]> {
    return commands.map((command) => this.#apply(command));
  }

  #apply(command: Command): unknown {
    if (command.op === "mget") return command.keys.map((key) => this.#live(key)?.value ?? null);
    if (command.op === "del") return command.keys.filter((key) => this.#slots.delete(key)).length;
    const { key } = command;
    const slot = this.#live(key);
    if (command.op === "setrange") {
      const value = command.value + (slot?.value.slice(command.value.length) ?? "");
      this.#set(key, value, slot?.expiresAt ?? Number.POSITIVE_INFINITY);
      return value.length;
    }
    const expiresAt = Date.now() + (command.ttlMs ?? Number.POSITIVE_INFINITY);
    if (command.op === "pexpire") {
      if (slot) slot.expiresAt = Math.max(slot.expiresAt, expiresAt);
    } else if (command.op !== "setnx" || !slot) {
      this.#set(key, command.value, expiresAt);
    }
    if (command.op === "setnx") return slot ? null : "OK";
    return slot?.value ?? null;
  }

  #live(key: string): Slot | undefined {
    const slot = this.#slots.get(key);
    return slot && slot.expiresAt > Date.now() ? slot : undefined;
  }

  #set(key: string, value: string, expiresAt: number): void {
    this.#slots.set(key, { value, expiresAt }, key.length + value.length + 200);
  }
}
