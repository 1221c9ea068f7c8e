// A lesson for a person, as one valid TOML document, and for a program.
import { type Draft, listOf, WHOLE } from "./amend/draft.ts";
import type { Lesson, Score } from "./learn.ts";
import { comment, inline, tomlOf } from "./toml.ts";
import { counted, printable } from "./words.ts";

export interface Amendment {
  /** The route's pattern. Absent for `identity` and the settings. */
  route?: string;
  operation?: string;
  /** Absent where the whole table is new. */
  field?: string;
  value: unknown;
  evidence: string;
}

function amendmentsOf({ config, reasons }: Draft): Amendment[] {
  const of = (table: object, place: Partial<Amendment>) =>
    [...(reasons.get(table) ?? [])].map(([field, why]) => ({
      ...place,
      ...(field === WHOLE ? { value: table } : { field, value: Object(table)[field] }),
      evidence: printable(why.join("; ")),
    }));
  return [
    ...of(config, {}),
    ...listOf(config.identity).flatMap((rule) => of(rule, { field: "identity" })),
    ...config.routes.flatMap((route) => [
      ...of(route, { route: route.path }),
      ...Object.entries(route.operations ?? {}).flatMap(([operation, rule]) =>
        of(rule, { route: route.path, operation }),
      ),
    ]),
  ];
}

/** What the offer has that the safe configuration lacks. */
function beyond(offer: Draft, safe: Draft): Amendment[] {
  const keyOf = ({ route, operation, field, evidence }: Amendment) =>
    JSON.stringify([route, operation, field, evidence]);
  const applied = new Set(amendmentsOf(safe).map(keyOf));
  return amendmentsOf(offer).filter((one) => !applied.has(keyOf(one)));
}

export function lessonAsJson({ draft, narrower, notes, ...figures }: Lesson) {
  return {
    ok: figures.after.wrong === 0,
    ...figures,
    config: draft.config,
    changes: amendmentsOf(draft),
    narrower: narrower
      ? { ...narrower.score, config: narrower.draft.config, changes: beyond(narrower.draft, draft) }
      : null,
    notes: notes.map(printable),
  };
}

const percent = ({ hitRatio }: Score) => `${(100 * hitRatio).toFixed(1)}%`;

const summary = (score: Score) =>
  `${percent(score)} hits of ${counted(score.reads, "read")}, ${score.wrong} wrong`;

function offerOf({ narrower, after, draft }: Lesson): string[] {
  if (!narrower) return [];
  const lines = beyond(narrower.draft, draft).filter(({ field }) => field === "clears");
  return [
    "",
    ...comment(
      `Not applied: narrower clears would give ${percent(narrower.score)} hits in place of ${percent(after)}, with no wrong ` +
        "read here. They are right only if these writes change nothing else. --narrow prints the configuration with them.",
    ),
    ...lines.flatMap(({ route, operation, value, evidence }) =>
      comment(`${operation ?? route}: clears = ${inline(value)}, as ${evidence}`, "- "),
    ),
  ];
}

export function lessonAsToml(lesson: Lesson, keys: string[]): string[] {
  const { host, requests, before, after, draft, notes } = lesson;
  return [
    ...comment(
      `Learnt from ${counted(requests, "request")} to ${host}. ${draft.reasons.size > 0 ? "A comment with + gives the evidence for the next line." : "Nothing had to change."}`,
    ),
    `# Before: ${summary(before)}`,
    `# After:  ${summary(after)}`,
    ...notes.flatMap((note) => comment(note, "- ")),
    ...tomlOf(draft, keys),
    ...offerOf(lesson),
  ];
}
