// Polls /state and shows it. Names come from users, so all text goes in through textContent.

import { drawChart } from "./chart.js";
import { History, SOURCES, SPAN_S, meanLatency } from "./history.js";

const POLL_MS = 150;
const PATIENCE_MS = 4000;
const MAX_DRAWN_WORKERS = 16;
const MAX_LIKE_WORKERS = 4;
const EXPLAINED_COLOUR = "#189a6b";
const FEW_REQUESTS_PER_CYCLE = 5;

const past = new History();
const byId = (id) => document.getElementById(id);
const number = (value, digits = 0) =>
  value === null ? "–" : value.toLocaleString("en", { minimumFractionDigits: digits, maximumFractionDigits: digits });
const milliseconds = (seconds) => (seconds === null ? "–" : `${number(seconds * 1000)} ms`);

function node(name, ...children) {
  const made = document.createElement(name);
  made.append(...children);
  return made;
}

function setText(id, text) {
  // Rewriting the same text would make a screen reader say it again.
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

function showStatus(status, notice, lost) {
  document.body.classList.toggle("lost", lost);
  setText("status", status);
  setText("notice", notice);
  byId("notice").hidden = !notice;
}

function noticeFor({ workers, admitting, follows_paper: followsPaper, cycle, batch_queue: waiting }) {
  if (!admitting) return "No dispatcher is admitting just now. Jobs wait in the batch queue.";
  if (!workers.length) return `There are no workers. Jobs wait in the batch queue, which holds ${number(waiting)}.`;
  if (workers.some((worker) => worker.saturated)) return "A worker is saturated, so the formula does not apply.";
  if (!followsPaper) return "The formula describes the paper's policy, and this cluster runs another.";
  if (cycle.idle || cycle.k === null) return "Idle. Submit jobs, or send some with `aimd load`.";
  const perCycle = (past.throughput * cycle.last_period) / workers.length;
  if (meanLatency(past.present, "measured") !== null && perCycle < FEW_REQUESTS_PER_CYCLE) {
    return "Each worker sees only a few requests a cycle, so the formula says little. The ledger still holds.";
  }
  return "";
}

function latencies(workers, followsPaper) {
  return SOURCES.map((source) => (source === "formula" && !followsPaper ? null : meanLatency(workers, source)));
}

function showFigures(state) {
  const [measured, formula, explained] = latencies(past.present, state.follows_paper);
  const leftMs = explained === null ? null : (measured - explained) * 1000;
  const allocations = [...new Set(state.workers.map((worker) => worker.allocation))].join(", ");
  setText("policies", `${state.admission} admission${allocations && `, ${allocations} allocation`}`);
  setText("measured", milliseconds(measured));
  setText("formula", milliseconds(formula));
  setText("explained", milliseconds(explained));
  setText("unexplained", leftMs === null ? "–" : `${leftMs < -0.05 ? "−" : "+"}${number(Math.abs(leftMs), 1)} ms`);
  setText("period", state.cycle.last_period === null ? "–" : `${number(state.cycle.last_period, 2)} s`);
  setText("throughput", past.throughput === null ? "–" : `${number(past.throughput)} /s`);
  setText("worker-count", String(state.workers.length));
}

// Many like workers would cover each other, so one of each tuning stands out and the rest are faint.
function isFaint(worker) {
  const tuning = ({ latest }) => `${latest.alpha} ${latest.beta} ${latest.max_rate}`;
  const alike = past.present.filter((other) => tuning(other) === tuning(worker));
  return alike.length > MAX_LIKE_WORKERS && alike[0] !== worker;
}

function showCharts(now) {
  const drawn = [...past.workers.values()].slice(0, MAX_DRAWN_WORKERS).reverse();
  const each = (key, dashed) =>
    drawn.map((worker) => ({ points: worker[key].points, colour: worker.colour, dashed, faint: isFaint(worker) }));
  const charts = {
    "latency-chart": [
      { points: past.explained.points, colour: EXPLAINED_COLOUR },
      { points: past.measured.points, colour: "currentColor" },
      { points: past.formula.points, colour: "currentColor", dashed: true },
    ],
    "admission-chart": each("u"),
    "queue-chart": [{ points: past.batchQueue.points, colour: "#9aa5b5" }, ...each("bound", true), ...each("w")],
    "service-chart": each("gamma"),
  };
  for (const [id, lines] of Object.entries(charts)) drawChart(byId(id), lines, now, SPAN_S);
}

function workerRow(worker, followsPaper) {
  const { name, alpha, beta, u, gamma, w, served, saturated } = worker.latest;
  const swatch = Object.assign(node("span"), { className: "swatch" });
  swatch.style.background = worker.colour;
  const mark = Object.assign(node("span", saturated ? " saturated" : ""), { className: "saturated" });
  const means = latencies([worker], followsPaper).map(milliseconds);
  const cells = [String(alpha), String(beta), number(u, 1), number(gamma, 1), number(w), number(served), ...means];
  return node("tr", node("td", swatch, name, mark), ...cells.map((text) => node("td", text)));
}

function show(state) {
  showStatus(state.role === "leader" ? "● Live" : "● Live, from a standby", noticeFor(state), false);
  showFigures(state);
  showCharts(state.now);
  byId("workers").replaceChildren(...past.present.map((worker) => workerRow(worker, state.follows_paper)));
  const events = past.events.map(({ time, text }) =>
    node("li", node("time", new Date(time * 1000).toLocaleTimeString("en-GB")), ` ${text}`),
  );
  byId("events").replaceChildren(...(events.length ? events : [node("li", node("small", "None since this page opened."))]));
}

async function readState() {
  const stale = "The figures below are the last that it gave. Trying again…";
  try {
    const response = await fetch("state", { cache: "no-store", signal: AbortSignal.timeout(PATIENCE_MS) });
    if (response.ok) return await response.json();
    if (response.status === 503) {
      showStatus("● No store", `The dispatcher cannot reach Redis. ${stale}`, true);
      return null;
    }
  } catch {
    // No answer and a wrong answer mean the same to the reader.
  }
  showStatus("● Disconnected", `Lost the dispatcher. ${stale}`, true);
  return null;
}

for (;;) {
  // A page that nobody sees should not load the dispatcher that is being measured.
  const state = document.hidden ? null : await readState();
  if (state) {
    past.add(state);
    show(state);
  }
  await new Promise((resolve) => setTimeout(resolve, state ? POLL_MS : 1000));
}
