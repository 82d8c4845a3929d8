// Which charts there are, and how each takes its lines from the frames.

import { drawChart } from "./chart.js";
import { byId, coloured, node, shape } from "./dom.js";
import { countPerSecond, showsOverload } from "./past.js";

const [U, W, BOUND, GAMMA] = [0, 1, 2, 3];
const GAP_S = 3;
const MAX_LIKE_WORKERS = 4;
const MAX_FAINT_WORKERS = 8;

const inMs = (source) => (frame) => frame.latency[source] * 1000 || null;
const perSecond = (count) => (frame) => countPerSecond(frame, count);

// A line has either `of`, a function that reads its value from a frame, or `each`, a column to draw for every worker.
// A `rare` line is hidden while it is zero.
const CHARTS = {
  goodput: {
    title: "Goodput, per second",
    onlyIf: showsOverload,
    lines: [
      { name: "done in time", of: perSecond("good"), colour: "c2", look: "area" },
      { name: "late, so wasted", of: perSecond("late"), colour: "c1" },
    ],
  },
  latency: {
    title: "Latency, ms",
    lines: [
      { name: "last 2 s", of: inMs("recent"), colour: "c0", look: "area" },
      { name: "explained", of: inMs("explained"), colour: "c2", look: "broad" },
      { name: "15 s mean", of: inMs("measured"), colour: "ink" },
      { name: "formula", of: inMs("formula"), colour: "ink", look: "dashed" },
    ],
  },
  admission: { title: "Admission rate u(t), per second", lines: [{ each: U }] },
  queue: {
    title: "Queues w(t)",
    lines: [
      { name: "batch queue", of: (frame) => frame.batch_queue, colour: "grey" },
      { name: "bound αT²/2", each: BOUND, look: "dashed", steps: true },
      { each: W },
    ],
  },
  service: { title: "Service rate γ, per second", lines: [{ each: GAMMA, steps: true }] },
  jobs: {
    title: "Jobs a second",
    lines: [
      { name: "offered", of: perSecond("offered"), colour: "grey", look: "area" },
      { name: "done", of: perSecond("done"), colour: "ink" },
      { name: "expired", of: perSecond("expired"), colour: "c3", rare: true },
      { name: "refused", of: perSecond("refused"), colour: "c0", rare: true },
      { name: "failed", of: perSecond("failed otherwise"), colour: "c7", rare: true },
      { name: "returned", of: perSecond("returned"), colour: "c4", rare: true },
    ],
  },
  replicas: {
    title: "Workers",
    least: 4,
    lines: [
      { name: "ready", of: (frame) => frame.ready_workers ?? frame.worker_count, colour: "c0", steps: true },
      { name: "wanted by the autoscaler", of: (frame) => frame.wanted_workers, colour: "ink", look: "dashed", steps: true, rare: true },
    ],
  },
};

export function pointsOf(frames, read, { steps, between } = {}) {
  const points = [];
  frames.forEach((frame, index) => {
    const before = frames[index - 1];
    const value = read(frame);
    // Nothing is known of a time when the dispatcher was away, so no line crosses it.
    if (before && frame.at - before.at > GAP_S) points.push([frame.at, null]);
    else if (before && between) points.push(...between(frame, before));
    else if (before && steps && value != null && value !== read(before)) points.push([frame.at, read(before)]);
    points.push([frame.at, value]);
  });
  return points;
}

// A clearance falls between two frames. This adds its two points, the rate before and after the back-off, so that the
// sawtooth keeps its tip.
function tooth(name) {
  return (frame, before) =>
    frame.cleared_at >= before.at ? (frame.back_offs[name] ?? []).map((rate) => [frame.cleared_at, rate]) : [];
}

// Lines of many workers with the same settings would hide each other. So one of each group is drawn fully, and a few
// more faintly.
function drawnWorkers(frames, { state }) {
  const tunings = new Map(state.workers.map((each) => [each.name, `${each.alpha} ${each.beta} ${each.max_rate}`]));
  const names = new Set(frames.flatMap((frame) => Object.keys(frame.workers)));
  const alike = new Map();
  for (const name of names) alike.set(tunings.get(name), [...(alike.get(tunings.get(name)) ?? []), name]);
  const drawn = [...alike.values()].flatMap((group) =>
    group.slice(0, MAX_FAINT_WORKERS).map((name, index) => ({ name, faint: index > 0 && group.length > MAX_LIKE_WORKERS })),
  );
  return drawn.reverse();
}

function linesOf(line, frames, workers, colourOf) {
  if (line.of) {
    const points = pointsOf(frames, line.of, line);
    return line.rare && !points.some(([, value]) => value) ? [] : [{ ...line, points }];
  }
  return workers
    .filter(({ faint }) => !(faint && line.look))
    .map(({ name, faint }) => ({
      points: pointsOf(frames, (frame) => frame.workers[name]?.[line.each], { ...line, between: line.each === U && tooth(name) }),
      colour: colourOf(name),
      look: faint ? "faint" : line.look,
    }));
}

const inView = new Set();
const watching = new IntersectionObserver((entries) => {
  for (const { target, isIntersecting } of entries) inView[isIntersecting ? "add" : "delete"](target);
});

const figures = Object.entries(CHARTS).map(([id, chart]) => {
  const svg = shape("svg", { id: `${id}-chart`, role: "img", "aria-label": chart.title });
  const keys = chart.lines.map(({ name, colour = "faint", look = "" }) =>
    node("small", {}, coloured(node("i", { class: look }), colour), name ?? ""),
  );
  const caption = node("figcaption", {}, node("b", {}, chart.title), ...keys.filter((key) => key.textContent));
  byId("charts").append(node("figure", { class: chart.onlyIf ? "card wide" : "card" }, caption, svg));
  svg.parentNode.hidden = Boolean(chart.onlyIf);
  watching.observe(svg);
  return { svg, keys, ...chart };
});

// Charts that are scrolled out of sight are redrawn only if `all` is set.
export function showCharts({ frames, marks, present, colourOf }, window, all) {
  const inside = ({ at }) => at > window.end - window.spanS && at <= window.end;
  const shown = frames.filter(inside);
  const workers = drawnWorkers(shown, present);
  for (const { svg, keys, lines, least, onlyIf } of figures.filter(({ svg }) => all || inView.has(svg))) {
    if (svg.parentNode.toggleAttribute("hidden", onlyIf?.(shown, present) === false)) continue;
    const drawn = lines.map((line) => linesOf(line, shown, workers, colourOf));
    keys.forEach((key, index) => key.toggleAttribute("hidden", !drawn[index].length));
    drawChart(svg, drawn.flat(), { ...window, marks: marks.filter(inside) }, least);
  }
}
