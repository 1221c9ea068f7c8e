// A draft as TOML, with its reasons as comments. smol-toml writes neither comments nor inline tables.
import { isObject } from "../../protocols/json.ts";
import { type Draft, WHOLE } from "./amend/draft.ts";
import { printable } from "./words.ts";

const WIDTH = 110;

/** JSON's escapes are TOML's too. Whatever a terminal would act on is escaped as well. */
const quoted = (text: string) =>
  JSON.stringify(text.toWellFormed()).replace(
    /[\p{C}\p{Zl}\p{Zp}]/gu,
    (char) => `\\U${char.codePointAt(0)?.toString(16).padStart(8, "0")}`,
  );

const keyOf = (name: string) => (/^[\w-]+$/.test(name) ? name : quoted(name));

export function inline(value: unknown): string {
  if (typeof value === "string") return quoted(value);
  if (Array.isArray(value)) return `[${value.map(inline).join(", ")}]`;
  if (!isObject(value)) return String(value);
  const fields = Object.entries(value).map(([name, member]) => `${keyOf(name)} = ${inline(member)}`);
  return fields.length > 0 ? `{ ${fields.join(", ")} }` : "{}";
}

/** Wrapped lines that each start with `#`. */
export function comment(text: string, marker = ""): string[] {
  const lines =
    printable(text).match(new RegExp(`\\S.{0,${WIDTH - 3 - marker.length}}(?=\\s|$)|\\S+`, "g")) ?? [];
  return lines.map((line, at) => `# ${at === 0 ? marker : " ".repeat(marker.length)}${line}`);
}

/** `keys` lead to the settings: `vars` and `CACHE` in a Wrangler file. */
export function tomlOf({ config, reasons }: Draft, keys: string[]): string[] {
  const prefix = keys.map(keyOf).join(".");
  const why = (table: object, ...fields: string[]) =>
    fields.flatMap((field) => reasons.get(table)?.get(field) ?? []).flatMap((text) => comment(text, "+ "));
  const linesOf = (table: object, fields: object) =>
    Object.entries(fields).flatMap(([name, value]) => [
      ...why(table, name),
      `${keyOf(name)} = ${inline(value)}`,
    ]);
  const headed = (table: object, header: string) => ["", ...why(table, WHOLE), header];
  const path = (name: string) => (prefix ? `${prefix}.${name}` : name);

  const { routes, identity = [], ...rest } = config;
  const settings = linesOf(config, rest);
  return [
    ...(settings.length > 0 ? ["", ...(prefix ? [`[${prefix}]`] : []), ...settings] : []),
    ...[identity]
      .flat()
      .flatMap((rule) => [
        ...headed(rule, Array.isArray(identity) ? `[[${path("identity")}]]` : `[${path("identity")}]`),
        ...linesOf(rule, rule),
      ]),
    ...routes.flatMap((route) => {
      const { operations = {}, ...fields } = route;
      return [
        ...headed(route, `[[${path("routes")}]]`),
        ...linesOf(route, fields),
        ...Object.entries(operations).flatMap(([name, rule]) => [
          ...why(rule, ...Object.keys(rule)),
          `operations.${keyOf(name)} = ${inline(rule)}`,
        ]),
      ];
    }),
  ];
}
