// Writes HAR files, and learns from them.
import { join } from "node:path";
import { learn, recordingFor } from "../../src/node/learn/learn.ts";
import { readHars } from "../../src/node/learn/recording/har.ts";
import { lessonAsJson, lessonAsToml } from "../../src/node/learn/report.ts";
import { folderWith } from "../local/stack-process.ts";
import { harOf } from "./entries.ts";

/** Resolves to the JSON that the command prints, with its text as `toml`. `har`: entries, or a file's content. */
export async function learnFrom(har, config, options) {
  const file = join(folderWith({ "s.har": Array.isArray(har) ? harOf(har) : har }), "s.har");
  const recording = recordingFor(config);
  await readHars([file], recording);
  const lesson = await learn(recording, { config, ...options });
  return { ...lessonAsJson(lesson), toml: lessonAsToml(lesson, []).join("\n") };
}
