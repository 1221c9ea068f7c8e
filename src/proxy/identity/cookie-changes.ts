// A response that removes or replaces a credential's cookie counts as a write, whatever its method.
import { type Answer, amended } from "../../http/cache-status.ts";
import { notOverruled, parseSetCookie } from "../../http/cookies.ts";
import { replaces } from "../../identity/credentials.ts";
import type { ReadAnswer } from "../read/read.ts";
import type { RoutedUrl } from "../routed-url.ts";
import type { RequestContext } from "../runtime.ts";
import { Clearing, toTheEnd } from "../write/clearing.ts";
import { renewedByLookup } from "./query.ts";
import { writersBefore } from "./writers.ts";

/** Adds the cookies that lookups have set, but for those that the answer sets itself. */
export function withCookies(answer: Answer, { relocation }: RoutedUrl, lines: string[] = []): Answer {
  if (lines.length === 0) return answer;
  const { headers } = answer.response;
  const kept = notOverruled(lines, headers.getSetCookie());
  const lastByName = new Map(kept.map((line) => [parseSetCookie(line)[0], line]));
  const added = new Headers();
  for (const line of lastByName.values()) added.append("set-cookie", line);
  relocation?.apply(added);
  for (const line of added.getSetCookie()) headers.append("set-cookie", line);
  return answer;
}

/** Completes an answer that was not taken for a write. If it removes or replaces a credential's cookie, it is one. */
export function watchingCookies(
  context: RequestContext,
  routed: RoutedUrl,
  answering: Promise<ReadAnswer>,
): Promise<Answer> {
  const { request, runtime } = context;
  if (!request.headers.has("cookie"))
    return answering.then((answer) => withCookies(answer, routed, answer.lookupCookies));
  const watch = async () => {
    const answer = await answering;
    const { response, report, lookupCookies } = answer;
    const lines = report.source === "origin" ? response.headers.getSetCookie() : [];
    const [rule, another] = runtime.settings.identity.filter((one) => replaces(one, request.headers, lines));
    if (!rule || (!another && response.ok && (await renewedByLookup(context, routed, rule, lines))))
      return withCookies(answer, routed, lookupCookies);
    const clearing = new Clearing(
      context,
      { routed, who: undefined, certain: false },
      await writersBefore(context, routed, true),
    );
    // Its cookies alone count: on a safe method, `Cache-Group-Invalidation` does not.
    const failed = await clearing.run({
      response: new Response(null, { headers: lines.map((line) => ["set-cookie", line]) }),
    });
    return failed ? amended(answer, { detail: failed }) : answer;
  };
  return toTheEnd(context, watch());
}
