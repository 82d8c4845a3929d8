// Polls /state and shows it. Names come from users, so all text goes in through textContent.

import { drawChart } from "./chart.js";
import { History, SPAN_S, meanLatency } from "./history.js";

const POLL_MS = 150;
const PATIENCE_MS = 4000;
const MAX_DRAWN_WORKERS = 16;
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
    return "Each worker sees only a few requests a cycle, so the fluid model says little.";
  }
  return "";
}

function showFigures(state) {
  const [measured, formula] = ["measured", "formula"].map((source) => meanLatency(past.present, source));
  const error = measured !== null && formula ? (measured / formula - 1) * 100 : null;
  const allocations = [...new Set(state.workers.map((worker) => worker.allocation))].join(", ");
  setText("policies", `${state.admission} admission${allocations && `, ${allocations} allocation`}`);
  setText("measured", milliseconds(measured));
  setText("formula", milliseconds(formula));
  setText("error", error === null ? "–" : `${error < 0 ? "−" : "+"}${number(Math.abs(error), 1)}%`);
  setText("period", state.cycle.last_period === null ? "–" : `${number(state.cycle.last_period, 2)} s`);
  setText("throughput", past.throughput === null ? "–" : `${number(past.throughput)} /s`);
  setText("worker-count", String(state.workers.length));
}

function showCharts(now) {
  const drawn = [...past.workers.values()].slice(0, MAX_DRAWN_WORKERS);
  const each = (key, dashed) => drawn.map((worker) => ({ points: worker[key].points, colour: worker.colour, dashed }));
  const charts = {
    "latency-chart": [
      { points: past.measured.points, colour: "currentColor" },
      { points: past.formula.points, colour: "currentColor", dashed: true },
    ],
    "admission-chart": each("u"),
    "queue-chart": [{ points: past.batchQueue.points, colour: "#9aa5b5" }, ...each("bound", true), ...each("w")],
    "service-chart": each("gamma"),
  };
  for (const [id, lines] of Object.entries(charts)) drawChart(byId(id), lines, now, SPAN_S);
}

function workerRow(worker) {
  const { name, alpha, beta, u, gamma, w, served, saturated } = worker.latest;
  const swatch = Object.assign(node("span"), { className: "swatch" });
  swatch.style.background = worker.colour;
  const mark = Object.assign(node("span", saturated ? " saturated" : ""), { className: "saturated" });
  const latencies = ["measured", "formula", "fcfs"].map((source) => milliseconds(meanLatency([worker], source)));
  const cells = [String(alpha), String(beta), number(u, 1), number(gamma, 1), number(w), number(served), ...latencies];
  return node("tr", node("td", swatch, name, mark), ...cells.map((text) => node("td", text)));
}

function show(state) {
  showStatus(state.role === "leader" ? "● Live" : "● Live, from a standby", noticeFor(state), false);
  showFigures(state);
  showCharts(state.now);
  byId("workers").replaceChildren(...past.present.map(workerRow));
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
