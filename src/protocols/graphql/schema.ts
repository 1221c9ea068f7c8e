// What a cache needs of a schema: each field's type, and which shared types a value of a type can be or hold.
import type { DefinitionNode, TypeNode } from "graphql/language/ast";
import { parse } from "graphql/language/parser";

interface NamedType {
  /** An object, an interface or a union. */
  composite: boolean;
  /** Each field's type, without its lists and non-nulls. */
  fields: Map<string, string>;
  /** A union's members, or the types that implement an interface. */
  subtypes: string[];
}

const BUILT_IN_SCALARS = ["Int", "Float", "String", "Boolean", "ID"];

const namedType = (type: TypeNode): string =>
  type.kind === "NamedType" ? type.name.value : namedType(type.type);

function parseSdl(sdl: string): readonly DefinitionNode[] {
  try {
    return parse(sdl, { noLocation: true }).definitions;
  } catch (cause) {
    const { message, locations } = cause as Error & { locations?: { line: number }[] };
    throw new Error(`schema: ${locations?.[0] ? `line ${locations[0].line}: ` : ""}${message}`, { cause });
  }
}

function typesIn(definitions: readonly DefinitionNode[]): Map<string, NamedType> {
  const types = new Map<string, NamedType>();
  const declare = (name: string, composite: boolean) =>
    types.set(name, { composite, fields: new Map(), subtypes: [] });
  function find(name: string, user: string): NamedType {
    const type = types.get(name);
    if (!type) throw new Error(`schema: ${user} refers to the type ${name}, which is not defined`);
    return type;
  }

  for (const name of BUILT_IN_SCALARS) declare(name, false);
  // An extension declares its type too: a federated subgraph may have only `extend type Query`.
  const nodes = definitions.flatMap((node) => {
    const sort = /^(Object|Interface|Union|Scalar|Enum)Type/.exec(node.kind)?.[1];
    if (!sort || !("name" in node) || !node.name) return [];
    declare(node.name.value, sort !== "Scalar" && sort !== "Enum");
    return [{ node, name: node.name.value }];
  });
  for (const { node, name } of nodes) {
    const type = find(name, name);
    for (const field of ("fields" in node && node.fields) || []) {
      const result = namedType(field.type);
      find(result, `${name}.${field.name.value}`);
      type.fields.set(field.name.value, result);
    }
    for (const parent of ("interfaces" in node && node.interfaces) || []) {
      find(parent.name.value, name).subtypes.push(name);
    }
    for (const member of ("types" in node && node.types) || []) {
      find(member.name.value, name);
      type.subtypes.push(member.name.value);
    }
  }
  return types;
}

export class Schema {
  readonly roots: Record<string, string> = { query: "Query", mutation: "Mutation" };
  /** The group of each shared type. */
  readonly groups: string[];
  readonly #types: Map<string, NamedType>;
  /** Each shared type's group, with that type and its subtypes. */
  readonly #shared: [group: string, types: Set<string>][];
  /** What `groupsWithin` has found, as each search may cross the whole schema. */
  readonly #within = new Map<string, string[]>();

  constructor(sdl: string, sharedTypes: readonly string[]) {
    const definitions = parseSdl(sdl);
    this.#types = typesIn(definitions);
    for (const node of definitions) {
      for (const root of ("operationTypes" in node && node.operationTypes) || []) {
        this.roots[root.operation] = root.type.name.value;
      }
    }
    if (!this.#types.has(this.roots.query ?? "")) {
      throw new Error(`schema: expected a query type named ${this.roots.query}`);
    }
    this.#shared = [...new Set(sharedTypes)].map((name) => {
      if (this.#types.get(name)?.composite) return [`type:${name}`, this.#reach([name], false)];
      throw new Error(`sharedTypes: expected an object, interface or union of the schema, got "${name}"`);
    });
    this.groups = this.#shared.map(([group]) => group);
  }

  /** Undefined where the schema lacks the field. */
  fieldType(parent: string | undefined, field: string): string | undefined {
    return this.#types.get(parent ?? "")?.fields.get(field);
  }

  /** The groups of the shared types that a value of one of these types can be. */
  groupsOf(types: Iterable<string>): string[] {
    return this.#groupsAmong(this.#reach(types, false));
  }

  /** The groups of the shared types that a value of this type can be, or hold at any depth. */
  groupsWithin(type: string): string[] {
    const groups = this.#within.get(type) ?? this.#groupsAmong(this.#reach([type], true));
    this.#within.set(type, groups);
    return groups;
  }

  #groupsAmong(reached: Set<string>): string[] {
    return this.#shared
      .filter(([, types]) => [...types].some((type) => reached.has(type)))
      .map(([group]) => group);
  }

  #reach(start: Iterable<string>, throughFields: boolean): Set<string> {
    // The loop also visits what is added to the set meanwhile, each name once.
    const reached = new Set(start);
    for (const name of reached) {
      const type = this.#types.get(name);
      for (const next of type?.subtypes ?? []) reached.add(next);
      if (throughFields) for (const next of type?.fields.values() ?? []) reached.add(next);
    }
    return reached;
  }
}
