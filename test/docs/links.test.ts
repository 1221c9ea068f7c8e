import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { root } from "../support/bundles.ts";
import { pages, proseOf } from "./pages.ts";

/** The anchors that GitHub gives a page's headings. */
function anchorsOf(page) {
  const slugs = [...proseOf(page).matchAll(/^#+ +(.+)/gm)].map(([, title]) =>
    title
      .trim()
      .toLowerCase()
      .replace(/\]\(.*?\)/g, "")
      .replace(/[^\p{L}\p{N} _-]/gu, "")
      .replaceAll(" ", "-"),
  );
  return slugs.map((slug, index) => {
    const earlier = slugs.slice(0, index).filter((other) => other === slug).length;
    return earlier > 0 ? `${slug}-${earlier}` : slug;
  });
}

test.each(pages)("the relative links of %s resolve", (page) => {
  const prose = proseOf(page).replace(/`[^`\n]*`/g, "");
  const links = [...prose.matchAll(/(?:\]\(|^\[[^\]]+\]: +)([^\s)]+)/gm)].map(([, link]) => link);
  const broken = links.filter((link) => {
    if (URL.canParse(link)) return false;
    const [path, anchor] = link.split("#");
    const target = path ? join(dirname(page), path) : page;
    return (
      !existsSync(join(root, target)) ||
      (anchor && target.endsWith(".md") && !anchorsOf(target).includes(anchor))
    );
  });
  expect(broken).toEqual([]);
});
