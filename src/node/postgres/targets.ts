// From a changed row to what it purges. A hook refuses what it cannot fill, since its sender may be wrong. A row
// has changed for certain, so here whatever cannot be named is replaced by something that must hold it.
import { expand, type Field } from "../../admin/templates.ts";
import { type PurgeTarget, parseTarget, TargetError } from "../../cache/purge/targets.ts";
import type { TablePurge } from "../../config/postgres-schema.ts";
import { PLACEHOLDER } from "../../config/route-schema.ts";
import { Problem } from "../../http/problem.ts";
import { looseSegments, parseReference } from "../../http/url.ts";
import type { Keys } from "./outbox.ts";
import { valuesOf } from "./values.ts";

export const EVERYTHING: PurgeTarget = { all: true };

const LISTS = ["groups", "urls", "prefixes"] as const;

/** Undefined where the row gives no name that the Worker would take: one refused purge would block the outbox. */
function fill(template: string, field: Field, keys: Keys): string[] | undefined {
  try {
    const names = expand(template, field, (placeholder) => valuesOf(placeholder, keys));
    if (field === "urls" || field === "prefixes") parseTarget({ [field]: names });
    return names;
  } catch (error) {
    if (error instanceof Problem || error instanceof TargetError) return undefined;
    throw error;
  }
}

/** The whole segments that start every URL which a template can give: `/products` for `/products/{id}`. */
function commonPrefix(template: string): PurgeTarget {
  const [start = ""] = template.split(PLACEHOLDER);
  const path = /[?#]/.test(start) ? start.replace(/[?#].*/s, "") : start.slice(0, start.lastIndexOf("/") + 1);
  const url = path.includes("*") ? undefined : parseReference(path);
  return url && looseSegments(url.pathname).length > 0 ? { prefixes: url.pathname } : EVERYTHING;
}

/** One target for each name, so that rows which share a name can be merged. */
export function targetsOf(purge: TablePurge, keys: Keys): { targets: PurgeTarget[]; widened: boolean } {
  const namespaces = purge.namespace ? fill(purge.namespace, "namespace", keys) : undefined;
  let widened = Boolean(purge.namespace && !namespaces);
  const wholeNamespaces = namespaces?.map((namespace) => ({ namespace })) ?? [EVERYTHING];

  const named = (field: (typeof LISTS)[number], name: string): PurgeTarget[] =>
    field === "groups" && namespaces
      ? namespaces.map((namespace) => ({ namespace, groups: name }))
      : [{ [field]: name }];

  const inPlaceOf = (field: Field, template: string): PurgeTarget[] => {
    widened = true;
    const { widenTo } = purge;
    if (widenTo) return LISTS.flatMap((list) => widenTo[list]?.flatMap((name) => named(list, name)) ?? []);
    // Redis has no list of groups, so `product:{id}` cannot be purged for every id.
    return field === "groups" ? wholeNamespaces : [commonPrefix(template)];
  };

  const listed = LISTS.flatMap((field) =>
    (purge[field] ?? []).flatMap(
      (template) =>
        fill(template, field, keys)?.flatMap((name) => named(field, name)) ?? inPlaceOf(field, template),
    ),
  );
  return { targets: purge.all || listed.length === 0 ? wholeNamespaces : listed, widened };
}
