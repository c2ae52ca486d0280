// Measured latency over time, beside what each plan predicted and what no plan could beat.

import { byId, html, note, show, svg } from "./dom.js";
import { ms } from "./format.js";

/** @type {{ kind: string, title: string, read: (sample: Sample) => number | null }[]} */
const SERIES = [
  { kind: "measured", title: "measured", read: (sample) => sample.measured_ms },
  { kind: "predicted", title: "predicted", read: (sample) => sample.predicted_ms },
  { kind: "bound", title: "bound", read: (sample) => sample.lower_bound_ms },
];
const HEIGHT = 190;
const MARGIN = { left: 50, right: 6, top: 8, bottom: 20 };
const LOWEST_MS = 0.1;
const SHORTEST_SPAN_MS = 30000;
/** The scale suits the newest values, about 20 s of them, and reaches this many times as high at most. */
const [RECENT_VALUES, HEADROOM] = [30, 5];

/**
 * The grid's levels, from zero up. A past spike, as when caches were cold, runs off the top, since
 * making room for it would flatten the rest.
 * @param {number[]} values Oldest first.
 */
function levelsFor(values) {
  const recent = Math.max(...values.slice(-RECENT_VALUES));
  const highest = Math.max(LOWEST_MS, Math.min(Math.max(...values), HEADROOM * recent));
  const power = 10 ** Math.floor(Math.log10(highest / 4));
  const step = power * ([1, 2, 5].find((factor) => 4 * factor * power >= highest) || 10);
  return Array.from({ length: Math.ceil(highest / step) + 1 }, (_, at) => at * step);
}

/** @param {Sample[]} samples Oldest first. */
export function showPlot(samples) {
  const values = samples.flatMap((sample) => SERIES.map(({ read }) => read(sample) || 0)).filter(Boolean);
  if (values.length === 0) return show("plot", note("Nothing has been requested yet."));

  const width = byId("plot").clientWidth;
  const latest = samples[samples.length - 1];
  const span = Math.max(latest.time_ms - samples[0].time_ms, SHORTEST_SPAN_MS);
  const levels = levelsFor(values);
  const [top, peak] = [levels[levels.length - 1], Math.max(...values)];
  const [right, floor] = [width - MARGIN.right, HEIGHT - MARGIN.bottom];
  const x = (/** @type {number} */ time) => right - ((latest.time_ms - time) / span) * (right - MARGIN.left);
  const y = (/** @type {number} */ value) => floor - (value / top) * (floor - MARGIN.top);

  const grid = levels.map((level) => svg("g", {},
    svg("line", { class: "grid", x1: MARGIN.left, x2: right, y1: y(level), y2: y(level) }),
    svg("text", { x: MARGIN.left - 6, y: y(level) + 4, "text-anchor": "end" }, ms(level))));
  const times = ["start", "middle", "end"].map((anchor, at) => {
    const time = latest.time_ms - span * (1 - at / 2);
    const clock = new Date(time).toLocaleTimeString("en-GB");
    return svg("text", { x: x(time), y: HEIGHT - 4, "text-anchor": anchor }, clock);
  });
  const lines = SERIES.map(({ kind, read }) => {
    const points = samples.map((sample, at) => {
      const value = read(sample);
      if (value === null) return "";
      const point = `${x(sample.time_ms).toFixed(1)},${y(value).toFixed(1)}`;
      return at > 0 && read(samples[at - 1]) !== null ? `L${point}` : `M${point}h0`;
    });
    return svg("path", { class: `series ${kind}`, d: points.join("") });
  });
  const legend = SERIES.map(({ kind, title, read }) =>
    html("span", {}, html("i", { class: `stroke ${kind}` }), title, html("b", {}, ms(read(latest)))));
  const picture = { width, height: HEIGHT, role: "img", "aria-label": "The three latencies above, over time" };
  show("plot",
    html("p", { class: "legend" }, ...legend, peak > top && html("span", {}, "off the scale", html("b", {}, ms(peak)))),
    svg("svg", picture, ...grid, ...times, ...lines));
}
