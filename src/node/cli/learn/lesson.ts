// What `learn` and `dev --learn` have in common: the configuration to start from, and the lesson's way out.
import { dirname } from "node:path";
import { setFlagsFromString } from "node:v8";
import progress from "cli-progress";
import { originUrl } from "../../../config/bindings.ts";
import { type LearnOptions, learn } from "../../learn/learn.ts";
import type { Recording } from "../../learn/recording/recording.ts";
import { lessonAsJson, lessonAsToml } from "../../learn/report.ts";
import { type FileSettings, settingsIn } from "../../project/settings.ts";
import { readDevVars, wranglerFile, wranglerFiles } from "../../project/wrangler.ts";
import { report } from "../output.ts";

export interface LessonOptions {
  config?: string;
  env?: string;
  host?: string;
  narrow?: true;
}

/** With no file at all, learning starts from nothing. */
export function startingPoint({ config, env }: LessonOptions): FileSettings {
  const cwd = process.cwd();
  if (!config && env === undefined && wranglerFiles(cwd).length === 0)
    return { config: undefined, vars: {}, path: ["vars", "CACHE"] };
  const file = config ?? wranglerFile(cwd);
  const found = settingsIn(file, env);
  return { ...found, vars: { ...found.vars, ...readDevVars(dirname(file)) } };
}

/** The share of the bar that reading takes. Each replay then takes a part of what is left. */
const READING = 0.4;
const LEFT_AFTER_REPLAY = 0.6;

/** `fill` adds to the recording first, and tells the share that it has done. */
export async function teach(
  recording: Recording,
  { config, vars, path }: FileSettings,
  { host, narrow }: LessonOptions,
  fill?: (onProgress: (share: number) => void) => Promise<void>,
): Promise<void> {
  // V8 lets the heap grow to four times what is live, and each replay leaves the one before as garbage.
  setFlagsFromString("--heap-growing-percent=100");
  // It draws on stderr, and only if that is a terminal. `linewrap` leaves the terminal's mode alone.
  const bar = new progress.SingleBar({
    format: "{bar} {percentage}% {step}",
    clearOnComplete: true,
    linewrap: true,
  });
  const options: LearnOptions = {
    config,
    host,
    narrow,
    bindings: vars,
    originUrl: String(vars.ORIGIN_URL ?? "").trim() ? originUrl(vars) : undefined,
    onProgress: (replays, share) =>
      bar.update(1 - (1 - READING) * LEFT_AFTER_REPLAY ** (replays + share), {
        step: `replay ${replays + 1}`,
      }),
  };
  bar.start(1, 0, { step: "reading" });
  const lesson = await Promise.resolve(fill?.((share) => bar.update(READING * share)))
    .then(() => learn(recording, options))
    .finally(() => bar.stop());
  report(lessonAsJson(lesson), lessonAsToml(lesson, path));
}
