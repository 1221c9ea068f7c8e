// Whether strangers see the same data.
import { remember } from "../remember.ts";
import type { WriteLog } from "../replay/write-log.ts";
import { type Observation, returnsIn, stepsIn, type Timeline } from "./timelines.ts";

/** No write of one clears the other by itself. */
const areStrangers = ({ read: a }: Observation, { read: b }: Observation) =>
  a.namespaces.length > 0 && !a.namespaces.some((name) => b.namespaces.includes(name));

/**
 * Whether an endpoint's answers are the same for everybody. Then one user's answer and the next user's show a change
 * as well as two of the same user do, even one that the writer alone happened to look for.
 */
export function isSameForAll(timelines: Timeline[], writes: WriteLog): boolean {
  let agreed = false;
  for (const timeline of timelines) {
    for (const { before, after, changed } of stepsIn([timeline])) {
      if (!areStrangers(before, after)) continue;
      if (changed && !writes.hasAny(before.read.exchange, after.read.exchange)) return false;
      // Two users may start with the same defaults, and share nothing.
      agreed ||= !changed && after.content?.blank === false && after.digest !== timeline[0]?.digest;
    }
  }
  return agreed && returnsIn(timelines, ({ read }) => read.namespaces[0]) === 0;
}

/** The checksums of the records that strangers both saw. */
export function sharedRecords(observations: Observation[]): Set<number> {
  const firstSeen = new Map<number, Observation>();
  const shared = new Set<number>();
  for (const one of observations) {
    for (const record of one.content?.records ?? []) {
      if (
        !shared.has(record) &&
        areStrangers(
          remember(firstSeen, record, () => one),
          one,
        )
      )
        shared.add(record);
    }
  }
  return shared;
}
