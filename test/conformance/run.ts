// `npm run conformance [-- id…]`: fails on any difference from expected.json, for better or worse.
// That file gives each case "pass", or the reason why it does not.
import suites from "http-cache-tests/tests/index.mjs";
import expected from "./expected.json" with { type: "json" };
import { runCases, tally } from "./suite.ts";

const chosen = process.argv.slice(2);
const cases = suites
  .flatMap((suite) => suite.tests)
  .filter(({ id, browser_only }) => !browser_only && (chosen.length === 0 || chosen.includes(id)));
const results = await runCases(cases);

function difference(id) {
  const [result, wanted] = [results[id], expected[id]];
  if (result === undefined) return "is not a case of the suite";
  if (!wanted) return `is not in expected.json (${result === true ? "passes" : result.join(": ")})`;
  if (result === true) return wanted === "pass" ? undefined : `passes, but is listed as a miss: ${wanted}`;
  return wanted === "pass" ? `fails: ${result.join(": ")}` : undefined;
}

const ids = chosen.length > 0 ? chosen : [...new Set([...Object.keys(results), ...Object.keys(expected)])];
const different = ids.filter(difference);
for (const id of different) console.error(`${id} ${difference(id)}`);
if (chosen.length === 0) {
  for (const { kind, passed, total } of tally(cases, results)) console.log(`${kind}: ${passed} of ${total}`);
}
console.log(`${ids.length - different.length} of ${ids.length} results are as expected.`);
process.exitCode = different.length > 0 ? 1 : 0;
