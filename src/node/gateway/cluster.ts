import slotOf from "cluster-key-slot";
import type { Command, Value } from "./protocol.ts";

type Key = string | Buffer;
type Send = (command: Command) => Promise<Value>;

/** One node would answer these for its own share of the keys, which looks like an answer for all. */
const WHOLE_DATABASE = new Set(["DBSIZE", "FLUSHALL", "FLUSHDB", "KEYS", "RANDOMKEY", "SCAN"]);

/** Runs one command on a cluster, splitting those with several keys into one command for each slot. */
export async function runOnCluster(command: Command, send: Send): Promise<Value> {
  const [name, ...keys] = command;
  if (WHOLE_DATABASE.has(name)) return new Error(`ERR Command is not available on a cluster: '${name}'`);
  if (keys.length < 2) return send(command);
  switch (name) {
    case "MGET":
      return getAll(keys, send);
    case "EXISTS":
      return count(name, keys, send);
    case "DEL":
    case "UNLINK":
      return deleteAll(name, keys, send);
    default:
      return send(command);
  }
}

async function getAll(keys: Key[], send: Send): Promise<Value> {
  const values = new Array<Value>(keys.length);
  const replies = await Promise.all(
    bySlot(keys).map(async (group) => {
      const reply = await send(["MGET", ...group.keys]);
      if (!Array.isArray(reply)) return reply;
      for (const [index, position] of group.positions.entries()) values[position] = reply[index] ?? null;
      return null;
    }),
  );
  return replies.find((reply) => reply instanceof Error) ?? values;
}

/**
 * The first key is gone before any other is touched, and if it cannot be deleted no other is.
 * A purge names its guard first: a fill that sees one of the purge's effects must also see the guard gone.
 */
async function deleteAll(name: string, keys: Key[], send: Send): Promise<Value> {
  const first = await send([name, ...keys.slice(0, 1)]);
  return first instanceof Error ? first : sum([first, await count(name, keys.slice(1), send)]);
}

async function count(name: string, keys: Key[], send: Send): Promise<Value> {
  return sum(await Promise.all(bySlot(keys).map((group) => send([name, ...group.keys]))));
}

function sum(replies: Value[]): Value {
  const error = replies.find((reply) => reply instanceof Error);
  return error ?? replies.reduce<number>((total, reply) => total + Number(reply), 0);
}

function bySlot(keys: Key[]) {
  const groups = new Map<number, { keys: Key[]; positions: number[] }>();
  for (const [position, key] of keys.entries()) {
    const slot = slotOf(key);
    const group = groups.get(slot) ?? { keys: [], positions: [] };
    group.keys.push(key);
    group.positions.push(position);
    groups.set(slot, group);
  }
  return [...groups.values()];
}
