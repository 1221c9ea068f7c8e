// From the causes of changes to lines of configuration. Each only caches less, keys by more or clears more.
import type { RouteConfig } from "../../../config/types.ts";
import { type Cluster, clustersOf } from "../causes/clusters.ts";
import type { Diagnosis } from "../causes/diagnose.ts";
import { isCredential } from "../causes/headers.ts";
import { type Endpoint, labelOf } from "../endpoints.ts";
import { placeOf } from "../recording/exchange.ts";
import type { Replay } from "../replay/replay.ts";
import { differences } from "../replay/verdicts.ts";
import { type Draft, isShared, listOf } from "./draft.ts";

export function bypass(draft: Draft, endpoint: Endpoint, all: Endpoint[], why: string): void {
  for (const { rule } of draft.rulesOf(endpoint, all)) draft.set(rule, "bypass", true, why);
}

/** False if the endpoint is now keyed by its user or bypassed, so that the rest of its diagnosis no longer holds. */
function mendKey(draft: Draft, { endpoint, headers }: Diagnosis, all: Endpoint[]): boolean {
  let holds = true;
  for (const [name, shown] of headers) {
    for (const route of draft.routesOf(endpoint, all)) {
      const cause = (what: string) => `${labelOf(endpoint)} differs by ${what}, as at ${placeOf(shown)}`;
      if (!isCredential(name) || !isShared(route)) {
        draft.append(route, "vary", name, cause(name));
        continue;
      }
      holds = false;
      if (listOf(draft.config.identity).length > 0 && route.namespace === "tenant" && !route.protocol)
        draft.set(route, "namespace", "user", cause("who asks"));
      else bypass(draft, endpoint, all, cause("who asks"));
    }
  }
  return holds;
}

function clearEverywhere(
  draft: Draft,
  { reads, writes, harmless }: Cluster,
  group: string,
  all: Endpoint[],
): void {
  const protocolRoutes = new Set<RouteConfig>();
  for (const [write, why] of writes) {
    for (const { rule, route } of draft.rulesOf(write, all)) {
      draft.append(
        rule,
        "clearsEverywhere",
        group,
        why,
        draft.inherited(route, write.operation, "clearsEverywhere"),
      );
      if (route.protocol) protocolRoutes.add(route);
    }
  }
  for (const read of [...reads.keys()].filter(({ operation }) => !operation)) {
    for (const route of draft.routesOf(read, all).filter(({ methods, protocol }) => !methods && !protocol))
      draft.append(
        route,
        "clearsEverywhere",
        group,
        "a precaution, for writes to this path that the recording lacks",
      );
  }
  // One route has every mutation, also those that nobody ran. So all clear the group, but for those seen to be harmless.
  for (const write of all.filter((one) => one.kind === "write" && one.operation && !writes.has(one))) {
    if (![...write.samples.values()].some((sample) => protocolRoutes.has(draft.match(sample) as RouteConfig)))
      continue;
    for (const { rule, route } of draft.rulesOf(write, all)) {
      const inherited = draft.inherited(route, write.operation, "clearsEverywhere") ?? [];
      if (!harmless.has(write))
        draft.append(
          rule,
          "clearsEverywhere",
          group,
          "a precaution: nothing shows that it is harmless",
          inherited,
        );
      else if (!rule.clearsEverywhere)
        draft.set(rule, "clearsEverywhere", inherited, `not seen to change "${group}"`);
    }
  }
  for (const route of protocolRoutes)
    draft.append(route, "clearsEverywhere", group, "a precaution, for mutations that the recording lacks");
}

export function mend(draft: Draft, diagnoses: Diagnosis[], { endpoints: { all }, writes }: Replay): void {
  const stable = diagnoses.filter((diagnosis) => {
    if (diagnosis.volatile) bypass(draft, diagnosis.endpoint, all, diagnosis.volatile);
    return !diagnosis.volatile && mendKey(draft, diagnosis, all);
  });
  for (const cluster of clustersOf(stable, writes.all)) {
    const [first] = cluster.reads.keys();
    const group = draft.newGroup(first?.title.split(".")[0] || "shared");
    for (const [read, why] of cluster.reads)
      for (const { rule } of draft.rulesOf(read, all)) draft.append(rule, "groups", group, why);
    clearEverywhere(draft, cluster, group, all);
  }
}

/** The last resort: whatever is still wrong is not cached. */
export function bypassWrong(draft: Draft, { reads, endpoints }: Replay): void {
  const done = new Set<Endpoint>();
  for (const read of reads) {
    if (read.verdict !== "wrong") continue;
    for (const { endpoint } of differences(read)) {
      if (!done.has(endpoint))
        bypass(draft, endpoint, endpoints.all, `no other rule makes it right at ${placeOf(read.exchange)}`);
      done.add(endpoint);
    }
  }
}
