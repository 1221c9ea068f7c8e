import uPlot from "uplot";
import type { Snapshot, Source, Tally } from "../metrics.ts";
import { byId } from "./dom.ts";

export const SOURCES: Source[] = ["memory", "redis", "origin"];

/** The reads and hits that the ratio is made of: in shadow mode, those of a cache that served. */
export const ratioOf = (tally: Tally, inShadow: boolean) => (inShadow ? tally.shadow : tally);

function hitPercent(tally: Tally): number | null {
  const { hits, reads } = ratioOf(tally, tally.shadow.reads > 0);
  return reads > 0 ? (100 * hits) / reads : null;
}

export function meanMs({ latency }: Tally, source: Source): number | null {
  const { count, totalMs } = latency[source];
  return count > 0 ? totalMs / count : null;
}

interface Chart {
  id: string;
  /** For each series, the name of its colour and its value in one second. */
  series: [color: string, value: (tally: Tally) => number | null][];
  scale: uPlot.Scale;
  axis: uPlot.Axis;
  bars?: boolean;
}

const fromZero =
  (atLeast: number): uPlot.Range.Function =>
  (_, __, max) => [0, Math.max(atLeast, max * 1.1)];
const labels = (unit: string) => (_: uPlot, ticks: number[]) => ticks.map((tick) => `${tick}${unit}`);

const HEIGHT = 170;

const CHARTS: Chart[] = [
  {
    id: "hits-chart",
    series: [["memory", hitPercent]],
    scale: { range: [0, 100] },
    axis: { values: labels("%") },
  },
  {
    id: "latency-chart",
    series: SOURCES.map((source) => [source, (tally) => meanMs(tally, source)]),
    // Inverse hyperbolic sine: logarithmic, so that 1 ms and 200 ms both show, yet with a place for 0.
    scale: { distr: 4, range: fromZero(1000) },
    axis: { splits: [0, 10, 100, 1000], filter: (_, ticks) => ticks, values: labels(" ms") },
  },
  {
    id: "commands-chart",
    series: [["redis", (tally) => tally.commands]],
    scale: { range: fromZero(10) },
    axis: {},
    bars: true,
  },
];

const color = (name: string) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);

/** Draws the empty charts, and returns the function that redraws them. */
export function createCharts(): (seconds: Snapshot["seconds"]) => void {
  const plots = CHARTS.map((chart) => ({ chart, plot: draw(chart) }));
  return (seconds) => {
    const secondsAgo = seconds.map((_, index) => index - seconds.length);
    for (const { chart, plot } of plots) {
      plot.setData([secondsAgo, ...chart.series.map(([, value]) => seconds.map(value))]);
    }
  };
}

function draw({ id, series, scale, axis, bars }: Chart): uPlot {
  const box = byId(id);
  const look = { stroke: color("muted"), grid: { stroke: color("line"), width: 1 }, ticks: { show: false } };
  const lines = series.map(([name]): uPlot.Series => {
    const stroke = color(name);
    if (bars)
      return { fill: stroke, width: 0, paths: uPlot.paths.bars?.({ size: [0.7] }), points: { show: false } };
    const fill = series.length === 1 ? `${stroke}22` : undefined;
    return { stroke, fill, width: 2, points: { show: true, size: 4, fill: stroke } };
  });
  const options: uPlot.Options = {
    width: box.clientWidth,
    height: HEIGHT,
    legend: { show: false },
    cursor: { show: false },
    scales: { x: { time: false, range: [-60, 0] }, y: scale },
    axes: [
      { ...look, size: 24, values: (_, ticks) => ticks.map((tick) => (tick ? `${tick} s` : "now")) },
      { ...look, size: 60, ...axis },
    ],
    series: [{}, ...lines],
  };
  const plot = new uPlot(options, [[], ...series.map(() => [])], box);
  new ResizeObserver(() => plot.setSize({ width: box.clientWidth, height: HEIGHT })).observe(box);
  return plot;
}
