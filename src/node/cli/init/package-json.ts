import { existsSync } from "node:fs";
import { join } from "node:path";
import { applyEdits, modify } from "jsonc-parser";
import * as v from "valibot";
import { readDocument } from "../../project/document.ts";
import { readBytes, readText } from "../../project/text.ts";
import { manifest, nodeRunsWorkerd } from "../manifest.ts";
import type { Change } from "./change.ts";
import { approvalOf, ownSpec } from "./own-spec.ts";

const FILE = "package.json";
const START = "edgestash dev";
/** It cannot call edgestash, which may be among what is missing. With nothing missing, it needs no network. */
const INSTALL = "npm install --include=dev --no-audit --no-fund --loglevel=error";
/** For deploying and the local stack. edgestash does not depend on them, so the library alone stays light. */
const TOOLS = [
  "@electric-sql/pglite",
  "@hono/node-server",
  "esbuild",
  "js-redis-server",
  "miniflare",
  "uplot",
  "wrangler",
];

const section = v.optional(v.record(v.string(), v.unknown()), {});
const Sections = v.object({
  scripts: section,
  dependencies: section,
  devDependencies: section,
  allowScripts: section,
});
type Sections = v.InferOutput<typeof Sections>;
type Addition = [section: keyof Sections, key: string, value: unknown];
type Own = { spec: string; approval: string | undefined };

function sectionsOf(document: unknown): Sections {
  const { success, output, issues } = v.safeParse(Sections, document);
  if (success && !Array.isArray(document)) return output;
  throw new Error(`${FILE}: ${(issues && v.getDotPath(issues[0])) ?? "the content"} must be an object.`);
}

function additionsTo(has: Sections, script: string, bringsNode: boolean, own: Own): Addition[] {
  const lacks = (name: string) => !(name in has.dependencies || name in has.devDependencies);
  const tools = [...TOOLS, ...(bringsNode ? ["node"] : [])].sort().filter(lacks);
  const wanted: Addition[] = [
    ["scripts", script, START],
    ["scripts", "deploy", "wrangler deploy"],
    ...tools.map((name): Addition => ["devDependencies", name, manifest.devDependencies[name]]),
    ...Object.entries(manifest.allowScripts).map(
      ([name, allowed]): Addition => ["allowScripts", name, allowed],
    ),
  ];
  if ((has.scripts[script] ?? START) === START) wanted.unshift(["scripts", `pre${script}`, INSTALL]);
  if (lacks("edgestash")) wanted.push(["dependencies", "edgestash", own.spec]);
  if (own.approval) wanted.push(["allowScripts", own.approval, true]);
  if (lacks("hono")) wanted.push(["dependencies", "hono", manifest.peerDependencies.hono]);
  return wanted.filter(([name, key]) => !(key in has[name]));
}

/** Adds what is missing, and leaves every value and the file's indentation as they are. */
export function planPackageJson(
  directory: string,
  name: string,
  from: string | undefined,
): { change: Change; start: string } {
  const path = join(directory, FILE);
  const isNew = !existsSync(path);
  const has = sectionsOf(isNew ? {} : readDocument(path));
  const script = (has.scripts.start ?? START) === START ? "start" : "start:cache";
  const start = script === "start" ? "npm start" : `npm run ${script}`;
  const spec = String(
    has.dependencies.edgestash ?? has.devDependencies.edgestash ?? ownSpec(directory, from),
  );
  const own = { spec, approval: approvalOf(spec, directory) };
  // The `node` package replaces the Node of every script, so an existing project gets it only where it must.
  const additions = additionsTo(has, script, isNew || !nodeRunsWorkerd(), own);
  if (additions.length === 0) return { change: { file: FILE, action: "keep" }, start };

  const before = isNew
    ? `${JSON.stringify({ name, private: true, type: "module" }, null, 2)}\n`
    : readText(path);
  const indent = /^[ \t]+(?=")/m.exec(before)?.[0] ?? "  ";
  const formattingOptions = {
    insertSpaces: indent[0] === " ",
    tabSize: indent[0] === " " ? indent.length : 4,
  };
  const after = additions.reduce(
    (text, [name, key, value]) => applyEdits(text, modify(text, [name, key], value, { formattingOptions })),
    before,
  );
  if (isNew) return { change: { file: FILE, action: "create", content: after }, start };

  const content = readBytes(path).includes("\r\n") ? after.replaceAll("\n", "\r\n") : after;
  const added = additions.filter(([name]) => name !== "allowScripts").map(([, key]) => key);
  const kept = ["start", "deploy"]
    .filter((key) => key in has.scripts)
    .map((key) => `; your ${key} script stays`);
  const note = `adds ${added.join(", ") || "allowScripts"}${kept.join("")}`;
  return { change: { file: FILE, action: "extend", content, note }, start };
}
