// Takes a GraphQL or tRPC answer apart, so that a change in a batch is laid to the operation that changed.
import * as graphql from "../../../protocols/graphql/result.ts";
import { isObject, parseJson } from "../../../protocols/json.ts";
import * as trpc from "../../../protocols/trpc/result.ts";
import { type Content, contentOf, digestOf } from "./content.ts";

export interface Results {
  protocol: "graphql" | "trpc";
  /** As the Worker judges this body under a 200. */
  failed: boolean;
  nothingRan: boolean;
  /** It holds only null or false, as the result of a mutation that found nothing to change does. */
  idle: boolean;
  /** By `partName`. What failed is absent. */
  parts: Map<string, Content>;
}

/** `call` is a place in the batch, and `key` a root field's key in GraphQL's `data`. */
export const partName = (call: number | string, key = ""): string => `${call} ${key}`;

const part = (value: unknown) => contentOf(value, digestOf(JSON.stringify(value ?? null)));

const isIdle = (parts: Map<string, Content>, text: string) =>
  [...parts.values()].every(({ blank }) => blank) && /:(null|false)\b|\[\[(null|false)\]/.test(text);

const hasOnly = (value: unknown, names: string[]) =>
  isObject(value) &&
  Object.keys(value).length > 0 &&
  Object.keys(value).every((name) => names.includes(name));

const unwrapped = (line: unknown) => (isObject(line) && "json" in line ? line.json : line);

/** Each call's value in a stream, with its chunks in place of their ids, which depend on what finished first. */
function streamedCalls(text: string): [call: string, value: unknown][] | undefined {
  if (!/^\{("json":\{)?"0":\[\[/.test(text)) return undefined;
  const [head, ...lines] = text.split("\n").map((line) => unwrapped(parseJson(line)));
  const chunks = new Map<unknown, unknown[]>();
  for (const line of lines.filter(Array.isArray)) {
    const [id, , value] = line;
    chunks.set(id, chunks.get(id) ?? []);
    chunks.get(id)?.push(value);
  }
  function settled(value: unknown): unknown {
    if (!Array.isArray(value) || !value.every(Array.isArray)) return value;
    const [data, ...pending] = value;
    const later = pending.map(([, , id]) => {
      const own = chunks.get(id);
      // Each is used once, so chunks that name each other end.
      chunks.delete(id);
      return own?.map(settled);
    });
    return [data, later];
  }
  return isObject(head) ? Object.entries(head).map(([call, value]) => [call, settled(value)]) : undefined;
}

/** Undefined unless the body has the shape of either protocol's answers. */
export function resultsOf(bytes: Buffer, text: string, json: unknown): Results | undefined {
  const members = [json].flat();
  const allHave = (...names: string[]) => members.length > 0 && members.every((one) => hasOnly(one, names));
  if (allHave("data", "errors", "extensions")) {
    const fields = members.flatMap((member, call) => {
      const { data } = Object(member);
      return Object.entries(isObject(data) ? data : {}).map(
        ([key, value]) => [partName(call, key), part(value)] as const,
      );
    });
    const failed = graphql.failed(200, bytes);
    const parts = new Map(fields);
    const nothingRan = failed && graphql.nothingRan(bytes);
    return { protocol: "graphql", failed, nothingRan, idle: isIdle(parts, text), parts };
  }
  const calls = allHave("result", "error", "id")
    ? [...members.entries()].filter(([, member]) => "result" in Object(member))
    : streamedCalls(text);
  if (!calls) return undefined;
  const parts = new Map(calls.map(([call, value]) => [partName(call), part(value)]));
  return {
    protocol: "trpc",
    failed: trpc.failed(200, bytes),
    nothingRan: false,
    idle: isIdle(parts, text),
    parts,
  };
}
