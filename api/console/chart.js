// Draws points over time. The pointer or the arrow keys pick one, whose value is shown exactly.

import { fill, foreign, h, svg } from "./dom.js";
import { clipped, count, moment } from "./format.js";

const HEIGHT = 340;
const [TOP, RIGHT, BOTTOM] = [12, 16, 28];
/** With more instances than colours, lines would be a tangle, so all become dots. */
const COLOURS = 6;
const DAY_MS = 86_400_000;
const TIME_STEPS_MS = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10_800, 21_600, 43_200].map(
  (s) => s * 1000,
);

/** The first of 1, 2, 5, 10, … that is at least this. @param {number} least */
function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * ([1, 2, 5].find((factor) => factor * power >= least) ?? 10);
}

/** @param {number} low @param {number} high @param {number} step */
function multiples(low, high, step) {
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, at) => (first + at) * step);
}

/** @param {number} low @param {number} high @param {number} most */
function timeTicks(low, high, most) {
  const least = Math.max(1, (high - low) / most);
  const step =
    least <= 500
      ? roundStep(least)
      : (TIME_STEPS_MS.find((step) => step >= least) ?? DAY_MS * Math.ceil(roundStep(least / DAY_MS)));
  const part =
    step >= DAY_MS ? [0, 10] : high - low > DAY_MS ? [5, 16] : [11, step >= 60_000 ? 16 : step >= 1000 ? 19 : 23];
  return multiples(low, high, step).map((at) => ({ at, label: moment(at).slice(...part) }));
}

/** @param {Point[]} points */
function valueAxis(points) {
  const least = points.reduce((low, point) => Math.min(low, point.value), Infinity);
  const most = points.reduce((high, point) => Math.max(high, point.value), -Infinity);
  // Wide enough for a float to tell the ticks apart, and divided first so that it cannot overflow.
  const margin = Math.max(most / 20 - least / 20, Math.abs(most) * (most === least ? 0.05 : 1e-12)) || 1;
  const [low, high] = [Math.max(-Number.MAX_VALUE, least - margin), Math.min(Number.MAX_VALUE, most + margin)];
  const ticks = multiples(low, high, roundStep(high / 7 - low / 7)).map((at) => {
    const round = Number(at.toPrecision(14));
    return {
      at,
      label:
        Math.abs(round) >= 1e15
          ? round.toExponential()
          : Math.abs(round) >= 1e4
            ? round.toLocaleString("en", { maximumFractionDigits: 10 })
            : `${round}`,
    };
  });
  return { low, high, ticks };
}

/** A line through each pixel column's first, lowest, highest and last point, which looks the same as all. @param {number[][]} places */
function linePath(places) {
  const columns = [...Map.groupBy(places, ([x]) => x)].map(([x, column]) => {
    const ys = column.map(([, y]) => y);
    const ends = [ys[0], ys.reduce((a, b) => Math.min(a, b)), ys.reduce((a, b) => Math.max(a, b)), ys.at(-1)];
    return ends.map((y) => `${x} ${y}`).join(" ");
  });
  return `M${columns.join(" ")}`;
}

/** @param {number[][]} places */
const dotPath = (places) => [...new Set(places.map(([x, y]) => `M${x & ~1} ${y & ~1}h0`))].join("");

/** @param {Point[]} points @param {string} field @param {(series: string) => string} nameOf @param {AbortSignal} signal */
export function chart(points, field, nameOf, signal) {
  points.sort((a, b) => a.time - b.time);
  const groups = [...Map.groupBy(points, (point) => point.series)].sort(([a], [b]) => (a < b ? -1 : 1));
  const [first, last] = [points[0].time, points[points.length - 1].time];
  const [start, end] = first === last ? [first - 1000, last + 1000] : [first, last];
  const { low, high, ticks } = valueAxis(points);
  const left = 16 + 7.5 * Math.max(...ticks.map((tick) => tick.label.length));
  const label = `Plot of ${field}. The arrow keys move through its points.`;
  const canvas = svg("svg", { class: "chart", height: HEIGHT, tabindex: 0, role: "img", "aria-label": label });
  const marker = svg("circle", { class: "marker", r: 5 });
  const readout = h("p", { class: "readout", "aria-live": "polite" });
  let [width, picked] = [0, points.length - 1];

  const x = (/** @type {number} */ time) =>
    Math.round(left + ((time - start) / (end - start)) * (width - left - RIGHT));
  const y = (/** @type {number} */ value) =>
    Math.round(TOP + ((high / 2 - value / 2) / (high / 2 - low / 2)) * (HEIGHT - TOP - BOTTOM));
  const placed = (/** @type {Point[]} */ some) => some.map((point) => [x(point.time), y(point.value)]);

  /** @param {number} index */
  function pick(index) {
    picked = Math.max(0, Math.min(points.length - 1, index));
    const { time, value, text, series } = points[picked];
    marker.setAttribute("transform", `translate(${x(time)} ${y(value)})`);
    fill(
      readout,
      h("strong", "", text),
      " for ",
      foreign(clipped(nameOf(series), 60)),
      h("span", "muted", ` at ${moment(time)} UTC`),
    );
  }

  function draw() {
    width = canvas.clientWidth;
    if (!width) return;
    const traces =
      groups.length > COLOURS
        ? svg("path", { class: "scatter series-0", d: dotPath(placed(points)) })
        : groups.map(([, some], at) => [
            svg("path", { class: `line series-${at}`, d: linePath(placed(some)) }),
            some.length < 60 && svg("path", { class: `scatter series-${at}`, d: dotPath(placed(some)) }),
          ]);
    const levels = ticks.map(({ at, label }) => [
      svg("path", { class: "grid", d: `M${left} ${y(at) + 0.5}H${width - RIGHT}` }),
      svg("text", { x: left - 8, y: y(at) + 4, "text-anchor": "end" }, label),
    ]);
    const times = timeTicks(start, end, Math.max(2, (width - left) / 120))
      .filter(({ at }) => x(at) < width - 40)
      .map(({ at, label }) => svg("text", { x: x(at), y: HEIGHT - 8, "text-anchor": "middle" }, label));
    fill(canvas, levels, times, traces, marker);
    pick(picked);
  }

  canvas.onpointermove = ({ offsetX, offsetY }) => {
    const distance = (/** @type {Point} */ point) =>
      3 * Math.abs(x(point.time) - offsetX) + Math.abs(y(point.value) - offsetY);
    pick(points.reduce((best, point, at) => (distance(point) < distance(points[best]) ? at : best), 0));
  };
  canvas.onkeydown = (event) => {
    const leap = Math.ceil(points.length / 20);
    const step = { ArrowLeft: -1, ArrowRight: 1, PageUp: -leap, PageDown: leap, Home: -Infinity, End: Infinity }[
      event.key
    ];
    if (!step || event.altKey || event.metaKey) return;
    event.preventDefault();
    pick(picked + step);
  };
  const sizes = new ResizeObserver(() => requestAnimationFrame(draw));
  sizes.observe(canvas);
  signal.addEventListener("abort", () => sizes.disconnect());

  const legend =
    groups.length > COLOURS
      ? h("li", "series-0", `${count(groups.length)} instances together; name one for a line`)
      : groups.map(([series], at) => h("li", `series-${at}`, foreign(clipped(nameOf(series), 40))));
  return [h("div", "pager", readout, h("ul", "legend", legend)), canvas];
}
