import { Cluster, type Redis } from "ioredis";
import { runOnCluster } from "./cluster.ts";
import { objectionTo } from "./limits.ts";
import { type Call, type Command, Refusal, type Value } from "./protocol.ts";

/** Runs a call's commands in order and gives one value for each. Rejects when Redis is away. */
export async function execute(client: Redis | Cluster, { mode, commands }: Call): Promise<Value[]> {
  // MGETs alone are a transaction only so that Upstash sends them to the primary, where every command goes here.
  const splits = client instanceof Cluster && commands.every(([name]) => name === "MGET");
  if (mode === "transaction" && !splits) return transact(ready(client), commands);

  const send = async ([name, ...args]: Command) =>
    ready(client).callBuffer(name, args).catch(asValue) as Promise<Value>;
  // One connection keeps the order by itself. Across nodes, only waiting for each answer does.
  if (!(client instanceof Cluster)) {
    batchWrites(client.stream);
    return Promise.all(commands.map((command) => objectionTo(command) ?? send(command)));
  }
  const values: Value[] = [];
  for (const command of commands) values.push(objectionTo(command) ?? (await runOnCluster(command, send)));
  return values;
}

function ready(client: Redis | Cluster): Redis | Cluster {
  if (client.status !== "ready") throw new Error("Redis is not connected.");
  return client;
}

/** All commands of one turn of the event loop reach Redis in one write, which saves both sides system calls. */
function batchWrites(stream: Redis["stream"]): void {
  if (stream.writableCorked) return;
  stream.cork();
  setImmediate(() => stream.uncork());
}

/** An error reply is a result like any other. Every other failure is the connection's. */
function asValue(error: Error): Value {
  if (error.name === "ReplyError") return error;
  throw error;
}

async function transact(client: Redis | Cluster, commands: Command[]): Promise<Value[]> {
  const objection = commands.map(objectionTo).find(Boolean);
  if (objection) throw new Refusal(400, objection.message);

  // A pipeline is written in one piece, so no other client's command lands between MULTI and EXEC.
  const pipeline = client.pipeline();
  for (const [name, ...args] of [["MULTI"], ...commands, ["EXEC"]] as Command[])
    pipeline.callBuffer(name, args);
  const steps = await pipeline.exec().catch((error: Error) => {
    if (!error.message.includes("same slot")) throw error;
    throw new Refusal(400, "CROSSSLOT Keys in request don't hash to the same slot");
  });
  const failure = steps?.find(([error]) => error)?.[0];
  if (failure) throw failure.name === "ReplyError" ? new Refusal(400, failure.message) : failure;
  return steps?.at(-1)?.[1] as Value[];
}
