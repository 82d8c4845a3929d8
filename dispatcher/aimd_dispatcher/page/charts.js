// Which charts there are, and what each shows.

import { drawChart } from "./chart.js";
import { byId, coloured, node, shape } from "./dom.js";
import { drawnWorkers, linesOf } from "./lines.js";
import { countPerSecond, warmUpOf } from "./past.js";
import { drawWhenSeen } from "./sight.js";

const [U, W, BOUND, GAMMA] = [0, 1, 2, 3];
const NO_CYCLES = "Empty until a cycle of the paper's policy ends.";
const NOTABLE_WAIT_S = 1;

const perSecond = (count) => (frame) => countPerSecond(frame, count);
// A red line along zero would say that something is wrong.
const whileAny = (count) => (frame) => countPerSecond(frame, count) || null;
const column = (index) => (frame, name) => frame.workers[name]?.[index];
const atClearance = (frame) => frame.cleared_at;
const atFrame = (frame) => frame.at;
// The ledger's means are drawn where the time that they cover ends, and not where they became known.
const atLedger = (frame) => frame.ledger_window?.[1] ?? frame.at;
const rounded = (value) => Number(value.toPrecision(3));
const TIMES = { least: 0.004, tick: (value) => (value >= 1 || !value ? `${rounded(value)} s` : `${rounded(1000 * value)} ms`) };

// A clearance falls between two frames. This adds its two points, the rate before and after the back-off, so that the
// sawtooth keeps its tip.
const tooth = (name) => (frame, before) =>
  frame.cleared_at >= before.at ? (frame.back_offs?.[name] ?? []).map((rate) => [frame.cleared_at, rate]) : [];

const OLDEST = { name: "oldest unfinished, if over 1 s", of: (frame) => (frame.oldest_s > NOTABLE_WAIT_S ? frame.oldest_s : null), colour: "grey", rare: true };
const REPLICAS = {
  title: "Workers",
  least: 4,
  lines: [
    { name: "ready", of: (frame) => frame.ready_workers ?? frame.worker_count, colour: "c0", steps: true },
    { name: "wanted", of: (frame) => frame.wanted_workers, colour: "ink", look: "dashed", steps: true, rare: true },
  ],
};

// A line has either `of`, which reads its value from a frame, or `each`, which reads a worker's. With `timeOf`, only
// some frames have the value. A `rare` line is hidden while it is zero. A chart with `when` needs that topic.
const LEAD_CHARTS = {
  latency: {
    title: "Latency, from arrival to mid-service",
    ...TIMES,
    lines: [
      { name: "2 s mean", of: (frame) => frame.latency.recent, colour: "c0", look: "area" },
      { name: "15 s mean", of: (frame) => frame.latency.measured, timeOf: atLedger, colour: "ink" },
      { name: "paper's formula", of: (frame) => frame.latency.formula, timeOf: atLedger, colour: "ink", look: "dashed" },
      OLDEST,
    ],
    withoutFormula: {
      title: "Response time",
      ...TIMES,
      lines: [
        { name: "2 s mean", of: (frame) => frame.latency.recent_response, colour: "c0", look: "area" },
        { name: "15 s mean", of: (frame) => frame.latency.response, colour: "ink" },
        OLDEST,
      ],
    },
  },
  goodput: {
    title: "Finishing, per second",
    when: "goodput",
    lines: [
      { name: "in time", of: perSecond("good"), colour: "c0", look: "area" },
      { name: "late", of: whileAny("late"), colour: "missed" },
    ],
  },
  scaling: { ...REPLICAS, when: "autoscaler" },
};

const PAPER_CHARTS = {
  period: {
    title: "1. Cycle period T(k)",
    note: "The time from one clearance to the next. Under a steady load it settles at a value T*.",
    ...TIMES,
    whyEmpty: NO_CYCLES,
    lines: [{ of: (frame) => frame.cleared_at && frame.period_s, timeOf: atClearance, colour: "ink" }],
  },
  peak: {
    title: "2. Peak admission rates u(k)",
    note: "Requests a second just before each clearance. They settle at αT*/(1−β).",
    whyEmpty: NO_CYCLES,
    lines: [{ each: (frame, name) => frame.back_offs?.[name]?.[0], timeOf: atClearance }],
  },
  admission: {
    title: "3. Admission rates u(t)",
    note: "Requests a second. Each climbs at α, and is multiplied by β at a clearance.",
    whyEmpty: "This policy has no admission rates.",
    lines: [{ each: column(U), between: tooth }],
  },
  service: {
    title: "4. Service rates γ(k)",
    note: "Requests a second. Each worker sets its γ from its own queue. Dashes are its mean u in each cycle.",
    lines: [
      { each: (frame, name) => frame.mean_rates?.[name], timeOf: atClearance, look: "dashed" },
      { each: column(GAMMA), steps: true },
    ],
  },
  queue: {
    title: "5. Queued requests w(t)",
    note: "At each worker. Dashes are the paper's bound αT²/2, which holds once the queues have settled.",
    lines: [{ each: column(BOUND), look: "dashed", steps: true }, { each: column(W) }],
  },
  queueing: {
    title: "6. Queueing time",
    note: "Each worker's measured latency in each cycle. Dashes are the paper's formula for it.",
    ...TIMES,
    whyEmpty: NO_CYCLES,
    lines: [
      { each: (frame, name) => frame.cycle_latencies?.[name]?.[1], timeOf: atFrame, look: "dashed" },
      { each: (frame, name) => frame.cycle_latencies?.[name]?.[0], timeOf: atFrame },
    ],
  },
};

const LOAD_CHARTS = {
  jobs: {
    title: "Requests a second",
    lines: [
      { name: "arriving", of: perSecond("offered"), colour: "grey", look: "area" },
      { name: "finishing", of: perSecond("done"), colour: "ink" },
      { name: "expiring", of: whileAny("expired"), colour: "missed", rare: true },
      { name: "refused", of: perSecond("refused"), colour: "c0", rare: true },
      { name: "failing", of: whileAny("failed otherwise"), colour: "missed", look: "dashed", rare: true },
      { name: "put back", of: perSecond("returned"), colour: "c3", rare: true },
    ],
  },
  batch: { title: "Requests in the batch queue", least: 4, lines: [{ of: (frame) => frame.batch_queue, colour: "c0" }] },
  replicas: REPLICAS,
};

function captionOf({ title, lines }) {
  const keys = lines.map(({ name, colour, look = "" }) => name && node("small", {}, coloured(node("i", { class: look }), colour), name));
  return { keys, caption: node("figcaption", {}, node("b", {}, title), ...keys.filter(Boolean)) };
}

// The charts below the first screen are many, so they are drawn at every second poll, and less often over a long span.
function hasBarelyMoved(before, { live, spanS, end }) {
  return live && before?.live && before.spanS === spanS && end > before.end && end - before.end < Math.max(1.6, spanS / 60);
}

function addChart(place, id, definition) {
  const svg = shape("svg", { id: `${id}-chart`, role: "img", "aria-label": definition.title });
  const [usual, other] = [definition, definition.withoutFormula ?? definition].map((chart) => ({ ...chart, ...captionOf(chart) }));
  const figure = node("figure", definition.when ? { "data-when": definition.when, hidden: "" } : {}, usual.caption, svg);
  if (definition.note) figure.append(node("p", { class: "note" }, definition.note));
  byId(place).append(figure);

  let drawnWindow = null;
  drawWhenSeen(svg, ({ seen, shown, window, topics }) => {
    if (place !== "lead-charts" && hasBarelyMoved(drawnWindow, window)) return;
    drawnWindow = window;
    const chart = topics.formula ? usual : other;
    if (figure.firstChild !== chart.caption) {
      figure.firstChild.replaceWith(chart.caption);
      svg.setAttribute("aria-label", chart.title);
    }
    const workers = chart.lines.some((line) => line.each) ? drawnWorkers(shown, seen.present) : [];
    const drawn = chart.lines.map((line) => linesOf(line, shown, workers, seen.colourOf));
    chart.keys.forEach((key, index) => key?.toggleAttribute("hidden", !drawn[index].length));
    const marks = seen.marks.filter(({ at }) => at > window.end - window.spanS && at <= window.end);
    drawChart(svg, drawn.flat(), { ...window, marks, warmUp: warmUpOf(shown) }, chart);
  });
}

export function addCharts() {
  const places = { "lead-charts": LEAD_CHARTS, "paper-charts": PAPER_CHARTS, "load-charts": LOAD_CHARTS };
  for (const [place, charts] of Object.entries(places)) {
    for (const [id, chart] of Object.entries(charts)) addChart(place, id, chart);
  }
}
