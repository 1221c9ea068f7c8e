// From a client's text to a syntax tree, within bounds.
import type { DocumentNode } from "graphql/language/ast";
import { Lexer } from "graphql/language/lexer";
import { parse } from "graphql/language/parser";
import { Source } from "graphql/language/source";
import { MAX_DOCUMENT_DEPTH, MAX_DOCUMENT_TOKENS, MAX_FRAGMENTS } from "../limits.ts";

export type DocumentFault = "invalid-document" | "too-complex";

const NESTING: Partial<Record<string, number>> = { "{": 1, "[": 1, "(": 1, "}": -1, "]": -1, ")": -1 };

/** The parser has no bound on its recursion, so the lexer, which does not recurse, goes first. */
function withinBounds(source: Source): boolean {
  const lexer = new Lexer(source);
  let tokens = 0;
  let depth = 0;
  for (let token = lexer.advance(); token.kind !== "<EOF>"; token = lexer.advance()) {
    depth += NESTING[token.kind] ?? 0;
    if (++tokens > MAX_DOCUMENT_TOKENS || depth > MAX_DOCUMENT_DEPTH) return false;
  }
  return true;
}

export function parseDocument(text: string): DocumentNode | DocumentFault {
  try {
    const source = new Source(text);
    if (!withinBounds(source)) return "too-complex";
    const document = parse(source, { noLocation: true });
    const fragments = document.definitions.filter(({ kind }) => kind === "FragmentDefinition");
    return fragments.length > MAX_FRAGMENTS ? "too-complex" : document;
  } catch {
    return "invalid-document";
  }
}
