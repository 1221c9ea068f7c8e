export function formatMs(ms: number | null): string {
  return ms === null ? "–" : `${ms.toFixed(ms < 10 ? 1 : 0)} ms`;
}

/** A span of any length, in its largest unit. */
export function formatDuration(ms: number | null): string {
  if (ms === null) return "–";
  if (ms < 1000) return `${ms.toFixed(0)} ms`;
  const [unit, size] = ms < 120_000 ? ["s", 1000] : ms < 7_200_000 ? ["min", 60_000] : ["h", 3_600_000];
  return `${Number((ms / size).toFixed(1))} ${unit}`;
}

export const formatNumber = (amount: number) => amount.toLocaleString("en");

export const counted = (amount: number, noun: string) =>
  `${formatNumber(amount)} ${noun}${amount === 1 ? "" : "s"}`;

export const formatRatio = ({ hits, reads }: { hits: number; reads: number }) =>
  reads > 0 ? `${((100 * hits) / reads).toFixed(0)}%` : "–";

export const formatTime = (at: number) => new Date(at).toLocaleTimeString("en-GB");

/** The parts that there are, as one line. */
export const joined = (...parts: (string | false | undefined)[]) => parts.filter(Boolean).join(" · ");
