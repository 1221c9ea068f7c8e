// The driver has such functions too, but printing the SQL and running the demo must work without it.

export const identifier = (name: string): string => `"${name.replaceAll('"', '""')}"`;

/** With a backslash it is an `E'…'` string, which means the same whatever `standard_conforming_strings` is. */
export function literal(text: string): string {
  const quoted = `'${text.replaceAll("'", "''")}'`;
  return text.includes("\\") ? `E${quoted.replaceAll("\\", "\\\\")}` : quoted;
}

export const textArray = (texts: readonly string[]): string =>
  `ARRAY[${texts.map(literal).join(", ")}]::text[]`;

/** Dollar-quotes code, under a tag that no name within it can close. */
export function dollarQuoted(code: string, tag: string): string {
  return code.includes(`$${tag}$`) ? dollarQuoted(code, `${tag}_`) : `$${tag}$\n${code}\n$${tag}$`;
}
