// Prints the table of hit ratios in docs/identity.md.
// Read load is (reads that reached the origin + lookups) / reads, so 1 is no cache. The judge's requests do not count.
import { measure, STACKS } from "./stacks.ts";

const SESSION = { seed: 1, length: 600 };
const COLUMNS = ["Reads", "Writes", "Wrong", "Hits", "Lookups", "Read load"];
const wanted = process.argv[2] ?? "";

const printRow = (...cells) => console.log(`| ${cells.join(" | ")} |`);

printRow("App", ...COLUMNS);
printRow("---", ...COLUMNS.map(() => "---:"));
for (const stack of STACKS.filter(({ name }) => name.includes(wanted))) {
  if (stack.lacking) {
    console.error(`Skipped ${stack.name}. ${stack.lacking}.`);
    continue;
  }
  const { reads, writes, wrong, hitShare, lookups, readLoad } = await measure(stack, SESSION);
  const hits = `${Math.round(100 * hitShare)}%`;
  printRow(stack.name, reads, writes, wrong.length, hits, lookups, readLoad.toFixed(2));
  for (const line of wrong) console.error(line);
  if (wrong.length > 0) process.exitCode = 1;
}
