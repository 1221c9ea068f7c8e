export const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

export const whole = (value) => Math.round(value).toLocaleString("en-US");

/** Prints rows of like objects as a Markdown table. */
export function printTable(title, rows) {
  const line = (cells) => `| ${cells.join(" | ")} |`;
  const columns = Object.keys(rows[0]);
  const body = rows.map((row) => line(columns.map((column) => row[column])));
  console.log([`\n## ${title}\n`, line(columns), line(columns.map(() => "---")), ...body].join("\n"));
}
