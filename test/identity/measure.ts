// Prints the table of hit ratios in docs/identity.md.
import { measure, STACKS } from "./stacks.ts";

const SESSION = { seed: 1, length: 600 };
const wanted = process.argv[2] ?? "";

console.log("| App | Reads | Writes | Wrong | Hits | Lookups |\n| --- | ---: | ---: | ---: | ---: | ---: |");
for (const stack of STACKS.filter(({ name }) => name.includes(wanted))) {
  const { reads, writes, wrong, hitShare, lookups } = await measure(stack, SESSION);
  console.log(
    `| ${[stack.name, reads, writes, wrong.length, `${Math.round(100 * hitShare)}%`, lookups].join(" | ")} |`,
  );
  for (const line of wrong) console.error(line);
  if (wrong.length > 0) process.exitCode = 1;
}
