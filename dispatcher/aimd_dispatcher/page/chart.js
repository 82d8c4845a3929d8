// A chart in SVG. A point is [time, value], and a null value breaks the line.

import { clockTime, coloured, shape } from "./dom.js";

const MARGIN = { left: 46, right: 10, top: 16, bottom: 18 };
const LETTER_PX = 6.4;
const TICK_S = { 30: 10, 60: 15, 120: 30, 300: 60 };
const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });
const sizes = new WeakMap();
const resizeListeners = [];
const measuring = new ResizeObserver((entries) => {
  const differs = ({ target, contentRect }) => ["width", "height"].some((side) => Math.abs(sizes.get(target)[side] - contentRect[side]) > 0.5);
  const resized = entries.some(differs);
  for (const { target, contentRect } of entries) sizes.set(target, contentRect);
  if (resized) for (const listener of resizeListeners) listener();
});

// A chart is resized with the window, and when another appears beside it.
export const onResize = (listener) => resizeListeners.push(listener);

// Sizes are cached. Measuring an element each time would make the browser lay out the page again between charts.
export function sizeOf(element) {
  // A hidden element has a width of 0, so measure it again.
  if (!sizes.get(element)?.width) {
    sizes.set(element, element.getBoundingClientRect());
    measuring.observe(element);
  }
  return sizes.get(element);
}

function gridStep(highest) {
  const unit = 10 ** Math.floor(Math.log10(highest / 4));
  return unit * [1, 2, 5, 10].find((factor) => factor * unit * 4 >= highest);
}

// Splits a line at its gaps, and converts it to pixels. Of the points within one pixel's width, it keeps only the
// highest and lowest.
function stretches(points, x, y) {
  const all = [];
  let stretch = null;
  for (const [time, value] of points) {
    if (value == null) {
      stretch = null;
      continue;
    }
    if (!stretch) all.push((stretch = []));
    const point = [x(time), y(value)];
    const [first, second] = stretch.slice(-2);
    if (!second || point[0] - first[0] >= 1) stretch.push(point);
    else if ((point[1] - second[1]) * (second[1] - first[1]) > 0) second[1] = point[1];
    else if ((point[1] - first[1]) * (second[1] - first[1]) <= 0) stretch.splice(-2, 2, [first[0], second[1]], point);
  }
  return all;
}

const listed = (stretch) => stretch.map(([x, y]) => `${x.toFixed(1)},${y.toFixed(1)}`);

export function lineShapes({ points, colour, look = "" }, x, y) {
  const parts = stretches(points, x, y);
  if (look !== "area") {
    const outline = parts.map((stretch) => `M${listed(stretch).join("L")}`).join("");
    return [coloured(shape("path", { d: outline, class: look }), colour)];
  }
  const closed = parts.map((stretch) => listed([[stretch[0][0], y(0)], ...stretch, [stretch.at(-1)[0], y(0)]]));
  return closed.map((corners) => coloured(shape("polygon", { points: corners.join(" ") }), colour));
}

// The top of an axis. The warm-up sets it only while there is nothing else to show.
export function highestOf(lines, least, warmUp) {
  const points = lines.flatMap((line) => line.points).filter(([, value]) => value != null);
  const settled = warmUp ? points.filter(([time]) => time > warmUp.end) : points;
  return (settled.length ? settled : points).reduce((most, [, value]) => Math.max(most, value), least);
}

// A shaded band, and then its label if there is room.
export function warmUpShapes(warmUp, x, top, bottom) {
  if (!warmUp) return [];
  const left = x(warmUp.start);
  const width = x(warmUp.end) - left;
  const band = shape("rect", { class: "warm-up", x: left, y: top, width, height: bottom - top }, shape("title", {}, "warm-up"));
  return width < 8 * LETTER_PX ? [band] : [band, shape("text", { x: left + width / 2, y: top + 13, class: "label", "text-anchor": "middle" }, "warm-up")];
}

export const isMinor = (mark) => ["joined", "left"].includes(mark.controls[0]);

// Draws the vertical marks of changes. A label may take the room up to the next label. Changes that the user made are
// labelled first, and workers that joined or left get the room that remains.
function markShapes(marks, x, right, bottom) {
  const shapes = [];
  const taken = [];
  for (const mark of [...marks].reverse().sort((a, b) => isMinor(a) - isMinor(b))) {
    const at = x(mark.at);
    // An autoscaler's reason follows a colon. It is left to the tooltip and the list of changes.
    const label = mark.controls[0] === "autoscaler" ? mark.text.split(": ")[0] : mark.text;
    const look = { class: isMinor(mark) ? "mark minor" : "mark" };
    const title = () => shape("title", {}, `${clockTime(mark.at)} ${mark.text}`);
    shapes.push(shape("line", { x1: at, x2: at, y1: MARGIN.top - 3, y2: bottom, ...look }, title()));
    // A label near the right edge moves left, but at most half-way to the previous mark, or it would seem to belong
    // to that mark.
    const before = marks.findLast((other) => other.at < mark.at && !isMinor(other));
    const leftmost = taken.length ? at : Math.max(right - label.length * LETTER_PX, before ? (x(before.at) + at) / 2 : 0);
    const start = Math.min(at - 2, leftmost);
    const end = Math.min(right, ...taken.filter(([, to]) => to > start).map(([from]) => from - 6));
    const room = Math.floor((end - start) / LETTER_PX + 0.01);
    if (room < Math.min(label.length, 6) || end < at) continue;
    const text = label.length > room ? `${label.slice(0, room - 1)}…` : label;
    taken.push([start, start + text.length * LETTER_PX]);
    shapes.push(shape("text", { x: start, y: MARGIN.top - 6, ...look }, text, title()));
  }
  return shapes;
}

function timeLabel(ageS) {
  if (!ageS) return "now";
  return ageS % 60 ? `−${ageS} s` : `−${ageS / 60} min`;
}

// `tick` words a value for the axis, which reaches at least `least`. `whyEmpty` is shown if there is no line.
export function drawChart(svg, lines, { end, spanS, marks, live, warmUp }, { least = 1, tick = compact.format, whyEmpty }) {
  const { width, height } = sizeOf(svg);
  if (whyEmpty && !lines.some(({ points }) => points.some(([, value]) => value != null))) {
    return svg.replaceChildren(shape("text", { x: width / 2, y: height / 2, "text-anchor": "middle" }, whyEmpty));
  }
  const right = width - MARGIN.right;
  const bottom = height - MARGIN.bottom;
  const highest = highestOf(lines, least, warmUp);
  const step = gridStep(highest);
  const steps = Math.ceil(highest / step);
  const x = (time) => right - (Math.min(Math.max(end - time, 0), spanS) / spanS) * (right - MARGIN.left);
  const y = (value) => bottom - (value / (steps * step)) * (bottom - MARGIN.top);

  const shapes = [];
  for (let index = 0; index <= steps; index++) {
    const level = Math.round(y(index * step)) + 0.5;
    shapes.push(shape("line", { x1: MARGIN.left, x2: right, y1: level, y2: level }));
    shapes.push(shape("text", { class: "tick", x: MARGIN.left - 5, y: level + 3, "text-anchor": "end" }, tick(index * step)));
  }
  for (let ageS = 0; ageS <= spanS; ageS += TICK_S[spanS]) {
    const place = { x: x(end - ageS) + (ageS ? 0 : 10), y: height - 4, "text-anchor": ageS ? "middle" : "end" };
    shapes.push(shape("text", place, ageS || live ? timeLabel(ageS) : clockTime(end)));
  }
  // An inner <svg> cuts off what the warm-up draws above the axis. The limit keeps a huge value cheap to draw.
  const box = { x: 0, y: MARGIN.top - 1, width, height };
  const plot = shape("svg", { ...box, viewBox: Object.values(box).join(" ") });
  plot.append(...lines.flatMap((line) => lineShapes(line, x, (value) => Math.max(y(value), -10 * height))));
  svg.replaceChildren(...shapes, plot, ...warmUpShapes(warmUp, x, MARGIN.top, bottom), ...markShapes(marks, x, width, bottom));
}
