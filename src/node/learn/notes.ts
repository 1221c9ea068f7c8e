// What the recording could not show, and what was assumed in its place.

import type { Reason } from "../../http/reasons.ts";
import type { Diagnosis } from "./causes/diagnose.ts";
import { lifetimeOf } from "./causes/timelines.ts";
import { labelOf } from "./endpoints.ts";
import type { Exchange } from "./recording/exchange.ts";
import type { Recording, Skip } from "./recording/recording.ts";
import { HOW_TO_EXPORT } from "./recording/stripped.ts";
import { isJson, type Traffic } from "./recording/traffic.ts";
import type { Replay } from "./replay/replay.ts";
import { counted, listed } from "./words.ts";

const SKIPS: Record<Skip, string> = {
  malformed: "without a method, a URL or a start time",
  "not-http": "not HTTP",
  unanswered: "without an answer",
  "browser-cache": "answered by the browser's own cache",
  "edgestash-hit": "answered by edgestash, and not by the origin",
};

const REFUSALS: Partial<Record<Reason, string>> = {
  "no-store": "The origin says no-store. If it does not mean that, set ignoreNoStore and learn again.",
  "set-cookie": "Each answer sets a cookie. If that only renews the session, set identity and learn again.",
  private: 'The origin says private, which takes namespace = "user" and a ttl.',
};

const MAX_COMPLAINTS = 4;

export function* recordingNotes(
  { skipped }: Recording,
  { others, exchanges }: Traffic,
  hasCredentials: boolean,
): Generator<string> {
  if (!hasCredentials)
    yield `No request has a cookie or a token. If your API takes one, it was stripped. ${HOW_TO_EXPORT}`;
  const elsewhere = [...others.values()].reduce((sum, count) => sum + count, 0);
  if (elsewhere > 0)
    yield `Left out: ${counted(elsewhere, "request")} to ${listed(others.keys())}. Choose another host with --host.`;
  if (skipped.size > 0)
    yield `Left out: ${[...skipped].map(([why, count]) => `${count} ${SKIPS[why]}`).join("; ")}.`;
  const blind = exchanges.filter(
    ({ request, digest }) => request.method === "GET" && digest === undefined,
  ).length;
  if (blind > 0)
    yield `${counted(blind, "answer")} had neither a body nor an ETag, so a change in one goes unseen. Save the HAR file with content.`;
}

function* callerNotes({ reads, callers }: Replay): Generator<string> {
  const named = reads.map(({ namespaces }) => namespaces).filter(({ length }) => length > 0);
  const [first = []] = named;
  if (named.length > 0 && first.some((name) => named.every((namespaces) => namespaces.includes(name))))
    yield `Thin evidence: one ${first.length > 1 ? "user or tenant" : "user"} only. Data that users share cannot show. Record two strangers at the same time.`;
  for (const [{ lookup = "" }, sessions] of callers.sessions) {
    const { all, unnamed } = sessions.counts;
    if (unnamed > 0)
      yield `The recording has no answer of ${lookup.replace(/\?.*/, "")} for ${unnamed} of ${counted(all, "session")}. Each of those is taken for a user of its own, in no tenant, so more may be cleared than needs to be. \`dev --learn\` asks the origin.`;
  }
  const revoked = reads.filter(({ verdict }) => verdict === "revoked").length;
  if (revoked > 0)
    yield `${counted(revoked, "hit")} went to a credential that the origin answered with 401. No route can mend that: identity.ttl, or a token's expiry, bounds it.`;
}

export function* evidenceNotes(
  replay: Replay,
  diagnoses: Diagnosis[],
  { exchanges }: Traffic,
  routed: (read: Exchange) => boolean,
): Generator<string> {
  yield* callerNotes(replay);
  for (const complaint of [...replay.complaints].slice(0, MAX_COMPLAINTS))
    yield `The Worker would log: ${complaint}.`;
  if (replay.callers.namesNobody)
    yield "No read has the cookie or the header that identity names. Check its spelling.";
  if (replay.writes.all.length === 0) yield "Thin evidence: the recording has no write.";
  const stored = diagnoses.filter(({ observations }) =>
    observations.some(({ read }) => lifetimeOf(read) > 0),
  );
  const once = stored.filter(({ repeats, changes }) => repeats + changes.length === 0);
  if (once.length > 0)
    yield `Thin evidence: no reader asked the same twice of ${listed(once.map(({ endpoint }) => labelOf(endpoint)))}, so a change could not show.`;
  const tested = new Set(
    stored.flatMap(({ survived, changes }) => [
      ...survived.keys(),
      ...changes.flatMap(({ suspects }) => [...suspects]),
    ]),
  );
  const untested = [...new Set(replay.writes.all.flatMap(({ endpoints }) => endpoints))].filter(
    (write) => !tested.has(write),
  );
  if (untested.length > 0 && stored.length > 0)
    yield `Thin evidence: nothing was read both before and after ${listed(untested.map(labelOf))}.`;

  const unrepeated = stored.filter(({ repeats, changes }) => repeats === 0 && changes.length > 0);
  if (unrepeated.length > 0)
    yield `Thin evidence: a write came before each repeat of ${listed(unrepeated.map(({ endpoint }) => labelOf(endpoint)))}, so a value that moves by itself could not show.`;
  for (const [refusal, advice] of Object.entries(REFUSALS)) {
    const refused = diagnoses.filter(
      ({ observations }) =>
        observations.every(({ read }) => read.detail === refusal) &&
        observations.slice(0, 1).some(({ read }) => routed(read.exchange)),
    );
    if (refused.length > 0)
      yield `Not cached, and so not checked: ${listed(refused.map(({ endpoint }) => labelOf(endpoint)))}. ${advice}`;
  }
  const unrouted = exchanges.filter(
    (one) => one.request.method === "GET" && !one.probe && isJson(one) && !routed(one),
  );
  if (unrouted.length > 0)
    yield `${counted(unrouted.length, "read")} of JSON matched no route. To cache them, add one with namespace = "user" and a ttl, and learn again.`;
}
