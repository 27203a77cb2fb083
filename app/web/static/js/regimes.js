// Draws a series' states over time, with its surprise and what to expect next.

import { element } from "./messages.js";

const COLOURS = 8;
const WIDTH = 1000;
const SVG = "http://www.w3.org/2000/svg";

/** From one result of `posteriors`, and the matching one of `forecast`. */
export function regimeDetails({ state_names, times, posteriors, surprise }, forecast) {
  const time = (frame) => times?.[frame] ?? `frame ${frame}`;
  const finite = surprise.map((value) => value ?? Infinity);
  const worst = finite.reduce((best, value, frame) => (value > finite[best] ? frame : best), 0);
  const next = state_names.map((name, state) =>
    element(
      "li",
      { className: `colour-${state % COLOURS}` },
      element("bdi", { title: name }, name),
      element("progress", { value: forecast.states[0][state], ariaHidden: "true" }),
      element("span", {}, `${(100 * forecast.states[0][state]).toFixed(1)}%`),
    ),
  );
  return [
    element("small", {}, "The probability of each state"),
    picture("The states over time", stateBands(posteriors)),
    element("small", {}, `Surprise, which is greatest at ${time(worst)}`),
    picture("Each frame's surprise", [surpriseBars(finite)]),
    element("div", { className: "ruler" }, ...[0, surprise.length - 1].map((f) => element("small", {}, time(f)))),
    element("small", {}, "The state of the next frame"),
    element("ul", { className: "tally probabilities" }, ...next),
  ];
}

/** At most WIDTH runs of consecutive rows. */
function runs(rows) {
  const count = Math.min(rows.length, WIDTH);
  const edge = (run) => Math.floor((run * rows.length) / count);
  return Array.from({ length: count }, (_, run) => rows.slice(edge(run), edge(run + 1)));
}

/** Each band reaches down to the axis, and is partly covered by those of the states before it. */
function stateBands(posteriors) {
  const parts = runs(posteriors);
  let heights = parts.map(() => 0);
  const bands = (posteriors[0] ?? []).map((_, state) => {
    const share = (rows) => rows.reduce((sum, row) => sum + row[state], 0) / rows.length;
    heights = heights.map((height, run) => height + share(parts[run]));
    return area(heights, `colour-${state % COLOURS}`);
  });
  return bands.reverse();
}

function surpriseBars(surprise) {
  const peaks = runs(surprise).map((values) => Math.max(...values));
  const known = peaks.filter(Number.isFinite);
  const [low, high] = [Math.min(...known), Math.max(...known)];
  return area(peaks.map((peak) => (Number.isFinite(peak) ? (peak - low) / (high - low || 1) : 1)), "");
}

function area(heights, className) {
  const path = document.createElementNS(SVG, "path");
  const steps = heights.map((height) => `V${(100 - 100 * height).toFixed(1)}h${WIDTH / heights.length}`);
  path.setAttribute("d", `M0 100${steps.join("")}V100z`);
  path.setAttribute("class", className);
  return path;
}

function picture(label, paths) {
  const svg = document.createElementNS(SVG, "svg");
  const attributes = { class: "regimes", viewBox: `0 0 ${WIDTH} 100`, preserveAspectRatio: "none", role: "img", "aria-label": label };
  for (const [name, value] of Object.entries(attributes)) svg.setAttribute(name, value);
  svg.append(...paths);
  return svg;
}
