// The configurations under test are those of the guide, read from the page.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { parse } from "smol-toml";
import { blocks } from "../docs/pages.ts";
import { root } from "../support/bundles.ts";

const PAGE = "docs/identity.md";
const lines = readFileSync(join(root, PAGE), "utf8").split("\n");

/** The settings in the first TOML block after this heading. */
export function configUnder(heading) {
  const start = lines.findIndex((line) => /^#+ (.*)/.exec(line)?.[1] === heading);
  if (start < 0) throw new Error(`${PAGE} has no heading "${heading}".`);
  const { code } = blocks("toml", [PAGE]).find(({ place }) => Number(place.split(":")[1]) > start);
  return JSON.parse(JSON.stringify(parse(code).vars.CACHE));
}
