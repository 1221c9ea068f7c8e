// What the operation that a request picks from its document reads or writes.
import type {
  DocumentNode,
  FragmentDefinitionNode,
  OperationDefinitionNode,
  SelectionSetNode,
} from "graphql/language/ast";
import { type DocumentFault, parseDocument } from "./document.ts";
import type { Schema } from "./schema.ts";

export interface Operation {
  type: "query" | "mutation" | "subscription";
  /** Its root fields, by name and never by alias. */
  names: string[];
  /** The shared types' groups that a query joins, or that a mutation clears. */
  groups: string[];
  /** Why it is not cached, if it is no mutation. */
  uncached: "subscription" | "incremental" | "unknown-field" | undefined;
}

type Fragments = Map<string, FragmentDefinitionNode>;

/** A selection set to visit. `parent` is the type that its fields belong to, where the schema tells. */
type Visit = [set: SelectionSetNode, parent: string | undefined, atRoot: boolean];

const INCREMENTAL = ["defer", "stream", "live"];
const INTROSPECTION = ["__schema", "__type"];

const isIncremental = ({ directives }: Pick<OperationDefinitionNode, "directives">) =>
  directives?.some(({ name }) => INCREMENTAL.includes(name.value)) ?? false;

/** Undefined unless the document has exactly one such operation, and each fragment once. */
function pick(
  document: DocumentNode,
  name: string | undefined,
): [OperationDefinitionNode, Fragments] | undefined {
  const candidates: OperationDefinitionNode[] = [];
  const fragments: Fragments = new Map();
  for (const node of document.definitions) {
    if (node.kind === "OperationDefinition") {
      if (name === undefined || node.name?.value === name) candidates.push(node);
    } else if (node.kind === "FragmentDefinition" && !fragments.has(node.name.value)) {
      fragments.set(node.name.value, node);
    } else return undefined;
  }
  const [operation, rival] = candidates;
  return operation && !rival ? [operation, fragments] : undefined;
}

/**
 * Visits all that an operation can select, whatever `@skip` and `@include` say. A fragment is visited once at the
 * root and once below it at most, so neither a cycle nor fragments that spread each other many times cost more.
 * Undefined if a fragment is missing. Its `types` are those of a mutation's root fields, or of all of a query's fields.
 */
function walk(operation: OperationDefinitionNode, fragments: Fragments, schema: Schema | undefined) {
  const names = new Set<string>();
  const types = new Set<string>();
  let uncached: Operation["uncached"] = isIncremental(operation) ? "incremental" : undefined;
  const spread = new Set<string>();
  const visits: Visit[] = [[operation.selectionSet, schema?.roots[operation.operation], true]];
  for (const [set, parent, atRoot] of visits) {
    for (const node of set.selections) {
      if (isIncremental(node)) uncached ??= "incremental";
      if (node.kind === "InlineFragment") {
        visits.push([node.selectionSet, node.typeCondition?.name.value ?? parent, atRoot]);
        continue;
      }
      const name = node.name.value;
      if (node.kind === "FragmentSpread") {
        const fragment = fragments.get(name);
        if (!fragment) return undefined;
        const place = `${atRoot} ${name}`;
        if (!spread.has(place))
          visits.push([fragment.selectionSet, fragment.typeCondition.name.value, atRoot]);
        spread.add(place);
        continue;
      }
      // Clients add this field by themselves, and it must not bring the route's defaults into a merge.
      if (name === "__typename") continue;
      // Some schemas offer the query type again below the root, as in `{ relay { job { status } } }`.
      const rootAgain = operation.operation === "query" && schema && parent === schema.roots.query;
      if (atRoot || rootAgain) names.add(name);
      if (INTROSPECTION.includes(name)) continue;
      const type = schema?.fieldType(parent, name);
      if (schema && !type) uncached = "unknown-field";
      if (type && (atRoot || operation.operation !== "mutation")) types.add(type);
      if (node.selectionSet) visits.push([node.selectionSet, type, false]);
    }
  }
  return { names, types, uncached };
}

export function readOperation(
  text: string,
  operationName: string | undefined,
  schema: Schema | undefined,
): Operation | DocumentFault {
  const document = parseDocument(text);
  if (typeof document === "string") return document;
  const picked = pick(document, operationName);
  const found = picked && walk(...picked, schema);
  if (!found) return "invalid-document";
  const type = picked[0].operation;
  const { names, types, uncached } = found;
  let groups: string[] = [];
  if (schema && type !== "mutation") groups = schema.groupsOf(types);
  else if (schema && uncached === "unknown-field") groups = schema.groups;
  else if (schema) groups = [...new Set([...types].flatMap((root) => schema.groupsWithin(root)))];
  // A slice of a string keeps the whole string alive, and the names are remembered longer than the document.
  return {
    type,
    names: structuredClone([...names]),
    groups,
    uncached: type === "subscription" ? type : uncached,
  };
}
