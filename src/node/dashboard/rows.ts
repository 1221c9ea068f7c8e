// The counts of each endpoint and operation, and how rare ones are merged to keep the table short and bounded.

const RARE_SHARE = 0.02;
const MIN_RARE_SIBLINGS = 20;
const MAX_REASONS = 16;

export interface RowName {
  route: string | null;
  endpoint: string;
  operation?: string | undefined;
  /** The hits are those that shadow mode would have had. They are never added to real ones. */
  shadow: boolean;
}

const noCounts = () => ({
  requests: 0,
  writes: 0,
  reads: 0,
  hits: 0,
  wrong: 0,
  /** Reads that the configuration or their nature keeps out of the cache. */
  exempt: 0,
  originCalls: 0,
  originMs: 0,
});

type Counts = ReturnType<typeof noCounts>;

export interface Row {
  name: RowName;
  counts: Counts;
  reasons: Map<string, number>;
}

export type Rows = Map<string, Row>;

export const keyOf = ({ route, endpoint, operation, shadow }: RowName) =>
  JSON.stringify([route, endpoint, operation, shadow]);

export function rowIn(rows: Rows, name: RowName): Row {
  const key = keyOf(name);
  const row = rows.get(key) ?? { name, counts: noCounts(), reasons: new Map() };
  rows.set(key, row);
  return row;
}

export function countReason({ reasons }: Row, reason: string, times = 1): void {
  if (reasons.has(reason) || reasons.size < MAX_REASONS)
    reasons.set(reason, (reasons.get(reason) ?? 0) + times);
}

/** New rows, in which those that `rename` gives one name are added up. */
function merged(rows: Iterable<Row>, rename: (row: Row) => RowName): Rows {
  const result: Rows = new Map();
  for (const row of rows) {
    const sum = rowIn(result, rename(row));
    for (const field of Object.keys(row.counts) as (keyof Counts)[]) sum.counts[field] += row.counts[field];
    for (const [reason, times] of row.reasons) countReason(sum, reason, times);
  }
  return result;
}

/** The rows that differ from many other rare ones only in the segment at `index`, with their common name. */
function rareSiblings(rows: Rows, index: number): Map<Row, RowName> {
  const families = new Map<string, { name: RowName; members: Row[]; requests: number }>();
  for (const row of rows.values()) {
    const segments = row.name.endpoint.split("/");
    if (index >= segments.length || row.name.endpoint === row.name.route) continue;
    const name = { ...row.name, endpoint: segments.with(index, ":id").join("/") };
    const family = families.get(keyOf(name)) ?? { name, members: [], requests: 0 };
    families.set(keyOf(name), family);
    family.members.push(row);
    family.requests += row.counts.requests;
  }
  return new Map(
    [...families.values()].flatMap(({ name, members, requests }) => {
      const rare = members.filter(({ counts }) => counts.requests < RARE_SHARE * requests);
      return rare.length < MIN_RARE_SIBLINGS ? [] : rare.map((row) => [row, name] as const);
    }),
  );
}

/** A slug looks like any word, and shows only by its many rare siblings. A busy one, as `/users/me`, keeps its row. */
export function foldSlugs(rows: Rows): Rows {
  const depth = Math.max(0, ...Array.from(rows.values(), ({ name }) => name.endpoint.split("/").length));
  let folded = rows;
  for (let index = depth - 1; index > 0; index--) {
    const names = rareSiblings(folded, index);
    if (names.size > 0) folded = merged(folded.values(), (row) => names.get(row) ?? row.name);
  }
  return folded;
}

/** The first `count` of `ranked`, and one row for all the rest. */
export function keepFirst(ranked: Row[], count: number): Rows {
  const kept = new Set(ranked.slice(0, count));
  return merged(ranked, (row) =>
    kept.has(row) ? row.name : { route: null, endpoint: "", shadow: row.name.shadow },
  );
}
