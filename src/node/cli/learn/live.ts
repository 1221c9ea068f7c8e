// `dev --learn`: the local stack in shadow mode, with a recorder in front, until it is stopped.
import { parseConfig } from "../../../config/schema.ts";
import { SECOND } from "../../../util/units.ts";
import { SIGNALS } from "../../dev/stack/exit.ts";
import { startStack } from "../../dev/stack/start.ts";
import { Draft } from "../../learn/amend/draft.ts";
import { recordingFor } from "../../learn/learn.ts";
import { startRecorder } from "../../learn/recorder/start.ts";
import { type LessonOptions, startingPoint, teach } from "./lesson.ts";

export async function learnLive(port: number | undefined, options: LessonOptions): Promise<void> {
  const start = startingPoint(options);
  const recording = recordingFor(start.config);
  const { config } = new Draft(start.config);
  const { identity } = parseConfig(config);
  const { promise: stopped, resolve: onStop } = Promise.withResolvers<void>();
  const print = console.error;
  const stack = await startStack({
    port,
    print,
    onStop,
    config: { ...config, audit: { shadow: true } },
    front: (behind) => startRecorder({ ...behind, recording, identity, print }),
  });
  // Miniflare's own listeners would end the process before anything is learnt.
  for (const signal of SIGNALS) process.removeAllListeners(signal).on(signal, () => onStop());
  print(
    `Recording in shadow mode. Use your app through ${stack.url}, as two users if you can, then press Ctrl-C.`,
  );
  await stopped;
  // npm passes on the Ctrl-C that we have got already. After that, another one ends the process as usual.
  setTimeout(() => SIGNALS.map((signal) => process.removeAllListeners(signal)), SECOND).unref();
  await stack.close();
  if (recording.exchanges.length === 0)
    throw new Error(`Nothing was recorded. Send your app's requests to ${stack.url}.`);
  // The recorder saw what clients sent to the Worker, whose paths lack that of the origin's address.
  await teach(recording, { ...start, vars: { ...start.vars, ORIGIN_URL: "" } }, options);
}
