// From a recording and a configuration to one that gives no wrong read on it.
import type { Env } from "../../config/bindings.ts";
import { parseConfig, type Settings } from "../../config/schema.ts";
import { isSafe } from "../../http/methods.ts";
import { credentialsIn, describe } from "./amend/credentials.ts";
import { Draft, listOf } from "./amend/draft.ts";
import { proposeIdentity } from "./amend/identity.ts";
import { bypassWrong, mend } from "./amend/mend.ts";
import { narrowerDraft } from "./amend/narrower.ts";
import { addProtocol, protocolsIn } from "./amend/protocols.ts";
import { spareCredentials, spareLookups } from "./amend/secrets.ts";
import { addStarterRoutes, hasRoutes } from "./amend/starter.ts";
import { type Diagnosis, diagnose } from "./causes/diagnose.ts";
import { evidenceNotes, recordingNotes } from "./notes.ts";
import type { Exchange } from "./recording/exchange.ts";
import { Recording } from "./recording/recording.ts";
import { hasCredentials, refuseIfStripped } from "./recording/stripped.ts";
import { type Target, trafficOf } from "./recording/traffic.ts";
import { groupBy } from "./remember.ts";
import { type Replay, replay, type Stage } from "./replay/replay.ts";
import type { Read } from "./replay/verdicts.ts";
import { templatesOf } from "./templates.ts";

export interface LearnOptions extends Target {
  /** `CACHE`, as it is written. */
  config?: unknown;
  /** The other vars, among which a route may name its schema. */
  bindings?: Env;
  /** Apply the narrower clears, where they gain hits and give no wrong read. */
  narrow?: boolean | undefined;
  /** Gets the number of the replay that is running, from 0, and the share of it that is done. */
  onProgress?: (replays: number, share: number) => void;
}

export interface Score {
  reads: number;
  /** Those that were right. */
  hits: number;
  wrong: number;
  hitRatio: number;
}

export interface Lesson {
  host: string;
  requests: number;
  draft: Draft;
  before: Score;
  after: Score;
  narrower: { draft: Draft; score: Score } | undefined;
  notes: string[];
}

/** After so many rounds of looking for causes, what is still wrong is bypassed. */
const ROUNDS = 3;

function scoreOf({ reads, passed }: Replay): Score {
  const count = (wanted: string) => reads.filter(({ verdict }) => verdict === wanted).length;
  const [total, hits] = [reads.length + passed, count("hit")];
  return { reads: total, hits, wrong: count("wrong"), hitRatio: total && Number((hits / total).toFixed(4)) };
}

/** Spares a replay: without a route, only an answer that states its own freshness is cached. */
function cachesNothing({ routes }: Settings, exchanges: Exchange[]): Score | undefined {
  if (
    routes.length > 0 ||
    exchanges.some(({ fields }) =>
      /max-?age|\n(expires|last-modified):/i.test(fields.replace(/\nset-cookie:.*/g, "")),
    )
  )
    return undefined;
  const reads = exchanges.filter(({ request, probe }) => !probe && isSafe(request.method)).length;
  return { reads, hits: 0, wrong: 0, hitRatio: 0 };
}

/** A recording that keeps what this configuration's lookups answer. Throws a `ConfigError`. */
export const recordingFor = (config: unknown): Recording =>
  new Recording(parseConfig(config).identity.flatMap(({ lookup }) => lookup ?? []));

/** Says who is asking and what a request is, without which no change can be understood. Gives notes for the user. */
function describeApi(draft: Draft, { exchanges, templates }: Stage, unrouted: boolean): string[] {
  const notes: string[] = [];
  const anonymous = listOf(draft.config.identity).length === 0;
  const credentials = anonymous || unrouted ? credentialsIn(exchanges) : [];
  if (anonymous) notes.push(...proposeIdentity(draft, credentials, exchanges, templates));
  if (credentials[0] && listOf(draft.config.identity).length === 0)
    notes.push(
      `No answer told who holds ${describe(credentials[0].place)}, so one user's devices count as strangers. For more hits, set identity with a lookup and learn again.`,
    );
  if (anonymous && unrouted && credentials.length === 0)
    notes.push(
      "No header or cookie looks like a credential, so no route was added. Set identity and learn again.",
    );
  const spoken = protocolsIn(exchanges, templates);
  if (unrouted) addStarterRoutes(draft, credentials, spoken, templates);
  for (const one of spoken) notes.push(...addProtocol(draft, one));
  spareLookups(draft, anonymous);
  return notes;
}

type Play = (draft: Draft, unsent?: Set<Exchange>) => Promise<Replay>;

/** Amends the draft until its replay shows nothing more to mend. */
async function settle(draft: Draft, play: Play): Promise<{ last: Replay; diagnoses: Diagnosis[] }> {
  for (let round = 0; ; round++) {
    const { version } = draft;
    const last = await play(draft);
    const diagnoses = diagnose(last);
    if (round < ROUNDS) mend(draft, spareCredentials(draft, diagnoses, last.endpoints.all), last);
    if (draft.version === version) bypassWrong(draft, last);
    if (draft.version === version) return { last, diagnoses };
  }
}

/** Remembers the last replay, which is asked for again where nothing was amended. */
function playerOf(stage: Stage, onProgress: LearnOptions["onProgress"]): Play {
  let last: { config: string; replay: Replay } | undefined;
  let replays = 0;
  return async (draft, unsent) => {
    const config = JSON.stringify(draft.config);
    if (last?.config === config) return last.replay;
    last = undefined;
    const number = replays++;
    const progress = (share: number) => onProgress?.(number, share);
    last = { config, replay: await replay(draft.settings, stage, progress, unsent) };
    return last.replay;
  };
}

/** The reads whose entry no other read asked for. Whatever a write clears, they miss, and fill nothing that is used. */
function loneReads({ reads }: Replay): Set<Exchange> {
  const lone = [...groupBy(reads, ({ entry }) => entry?.key).values()]
    .filter(({ length }) => length === 1)
    .flat();
  const changesNothing = ({ verdict, exchange }: Read) =>
    verdict === "miss" && !exchange.fields.includes("set-cookie:");
  return new Set(lone.filter(changesNothing).map(({ exchange }) => exchange));
}

async function safeLesson(draft: Draft, stage: Stage, play: Play) {
  const { last, diagnoses } = await settle(draft, play);
  const notes = [
    ...evidenceNotes(last, diagnoses, stage, ({ request }) => draft.match(request) !== undefined),
  ];
  return { after: scoreOf(last), notes, offer: narrowerDraft(draft, last, diagnoses), lone: loneReads(last) };
}

/** Contacts nothing. Rejects with a message for the user. */
export async function learn(recording: Recording, options: LearnOptions = {}): Promise<Lesson> {
  const { config, bindings = {}, onProgress } = options;
  const settings = parseConfig(config);
  const traffic = trafficOf(recording.exchanges, settings, options);
  const { exchanges } = traffic;
  const credentialed = hasCredentials(exchanges, settings);
  if (!credentialed && recording.creators.size > 0) refuseIfStripped(exchanges, settings, recording.creators);

  const stage = { ...traffic, templates: templatesOf(exchanges), bindings };
  const play = playerOf(stage, onProgress);
  const draft = new Draft(config);
  const before = cachesNothing(settings, exchanges) ?? scoreOf(await play(draft));
  const unrouted = !hasRoutes(draft, exchanges);
  const described = describeApi(draft, stage, unrouted);
  const { after, notes, offer, lone } = await safeLesson(draft, stage, play);
  const score = offer.version > 0 ? scoreOf(await play(offer, lone)) : after;
  const narrower = score.wrong === 0 && score.hits > after.hits ? { draft: offer, score } : undefined;
  const applied = options.narrow ? narrower : undefined;
  return {
    host: new URL(traffic.origin).host,
    requests: exchanges.filter(({ probe }) => !probe).length,
    draft: applied?.draft ?? draft,
    before,
    after: applied?.score ?? after,
    narrower: applied ? undefined : narrower,
    notes: [
      ...described,
      ...notes,
      ...recordingNotes(recording, traffic, credentialed || recording.creators.size === 0),
    ],
  };
}
