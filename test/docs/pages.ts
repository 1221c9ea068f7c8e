import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { root } from "../support/bundles.ts";

const FENCE = /^( *)```(\w*)[^\n]*\n(.*?)^ *```$/gms;

/** Every Markdown page, relative to the root. */
export const pages = [".", "docs"]
  .flatMap((folder) => readdirSync(join(root, folder)).map((name) => join(folder, name)))
  .filter((page) => page.endsWith(".md"));

const textOf = (page) => readFileSync(join(root, page), "utf8");

export const proseOf = (page) => textOf(page).replace(FENCE, "");

/** The fenced blocks in one language. `place` is the page and the line. */
export function blocks(language, among = pages) {
  return among.flatMap((page) => {
    const text = textOf(page);
    return [...text.matchAll(FENCE)]
      .filter(([, , tag]) => tag === language)
      .map(({ 1: indent, 3: code, index }) => ({
        place: `${page}:${text.slice(0, index).split("\n").length}`,
        code: code.replace(new RegExp(`^${indent}`, "gm"), ""),
      }));
  });
}
