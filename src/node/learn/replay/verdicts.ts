// Whether each read would have been a hit, and whether a hit would have been the origin's answer.

import { tellsOfResource } from "../../../http/reuse.ts";
import { wantedVariants } from "../../../http/vary.ts";
import type { Content } from "../recording/content.ts";
import type { Exchange, Fields } from "../recording/exchange.ts";
import { headersOf } from "../recording/headers.ts";
import { remember } from "../remember.ts";
import type { PlannedRead, Question, Storage } from "./reads.ts";
import type { WriteLog } from "./write-log.ts";

export interface Read {
  exchange: Exchange;
  plan: PlannedRead;
  storage: Storage;
  storable: boolean;
  /** Which variant it asks for, by the origin's `Vary`. */
  variant: string;
  /** `revoked`: a hit, for a credential that the origin no longer took. */
  verdict: "miss" | "hit" | "wrong" | "revoked";
  /** The read whose answer it would have got. */
  entry: Read | undefined;
}

export interface Answer {
  digest: string;
  content: Content | undefined;
  failed: boolean;
}

/** What the origin said to one question. Undefined if the recording does not tell, or the origin only faltered. */
export function answerTo({ part }: Question, { status, digest, body }: Exchange): Answer | undefined {
  if (digest === undefined || status === 401 || !tellsOfResource(status)) return undefined;
  if (part === undefined) return { digest, content: body, failed: false };
  // An answer that cannot be taken apart stands for each of its parts.
  if (!body?.results) return { digest, content: body, failed: false };
  if (body.results.nothingRan) return undefined;
  const content = body.results.parts.get(part);
  return { digest: content?.digest ?? "failed", content, failed: !content };
}

/** The questions to which `read` got another answer than `entry` did. */
export const differences = (entry: Read, read: Read): Question[] =>
  read.plan.questions.filter((question) => {
    const [stored, fresh] = [answerTo(question, entry.exchange), answerTo(question, read.exchange)];
    return stored && fresh && stored.digest !== fresh.digest;
  });

function verdictOn(entry: Read, read: Read): Read["verdict"] {
  if (read.exchange.status === 401) return "revoked";
  return entry.exchange.digest !== read.exchange.digest && differences(entry, read).length > 0
    ? "wrong"
    : "hit";
}

/** Fills in each read's variant, verdict and entry. */
export function judge(reads: Read[], writes: WriteLog): void {
  const indexes = new Map<string, readonly string[]>();
  const variants = new Map<string, Map<Fields, string>>();
  const entries = new Map<string, Read>();
  function variantOf(names: readonly string[], fields: Fields): string {
    if (names.length === 0) return "";
    const known = remember(variants, names.join(), () => new Map<Fields, string>());
    return remember(known, fields, () => wantedVariants(names, headersOf(fields))[0] ?? "");
  }

  for (const read of reads) {
    const { exchange, plan, storage } = read;
    read.variant = variantOf(indexes.get(plan.id) ?? storage.vary, exchange.request.fields);
    const entry = entries.get(plan.id + read.variant);
    const usable =
      entry &&
      exchange.start < entry.exchange.end + entry.storage.lifetimeMs &&
      (exchange.conditional || !plan.etagOnly) &&
      !writes.clears(entry.storage.scopes, entry.exchange, exchange);
    if (usable) {
      read.entry = entry;
      read.verdict = verdictOn(entry, read);
    } else if (read.storable) {
      indexes.set(plan.id, storage.vary);
      entries.set(plan.id + variantOf(storage.vary, exchange.request.fields), read);
    }
  }
}
