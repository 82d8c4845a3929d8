// The text of the page: the headline figures, the notice, the table of workers and the list of changes.

import { byId, clockTime, coloured, milliseconds, node, number, seconds, setText } from "./dom.js";
import { MISHAPS, countPerSecond, showsOverload } from "./past.js";
import { showVerdict } from "./verdict.js";

const SOURCES = ["measured", "formula", "explained"];
const THROUGHPUT_OVER_S = 5;
const FEW_REQUESTS_PER_CYCLE = 5;
const MAX_EVENTS = 50;

export function meanPerSecond(frames, count) {
  const recent = frames.slice(-100).filter(({ at }) => at > frames.at(-1).at - THROUGHPUT_OVER_S);
  return recent.length ? recent.reduce((sum, frame) => sum + countPerSecond(frame, count), 0) / recent.length : null;
}

export function showStatus(status, notice, lost) {
  document.body.classList.toggle("lost", lost);
  setText(byId("status"), status);
  setText(byId("notice"), notice);
  byId("notice").hidden = !notice;
}

export function noticeFor({ frames, present: { state } }) {
  const { workers, cycle } = state;
  const [fault] = Object.values(state.policy_faults ?? {});
  if (fault) return fault[0].toUpperCase() + fault.slice(1);
  if (!state.admitting) return "No dispatcher is admitting just now. Jobs wait in the batch queue.";
  if (!workers.length) return `There are no workers. Jobs wait in the batch queue, which holds ${number(state.batch_queue)}.`;
  const [good, late, expired, refused] = ["good", ...MISHAPS].map((count) => meanPerSecond(frames, count));
  if (late + expired > good) return "Most jobs miss their deadline. Latency covers only those that are served.";
  if (expired || refused) return "Jobs are refused or expire, so latency covers only those that are served.";
  if (workers.some((worker) => worker.saturated)) return "A worker is saturated, so the formula does not apply.";
  if (!state.follows_paper) return "The formula describes the paper's policy, and this cluster runs another.";
  if (cycle.idle || cycle.k === null) return "Idle. Submit jobs, or send some with `aimd load`.";
  const periods = frames.slice(-50).filter((frame) => frame.cleared_at).map((frame) => frame.period_s);
  const perCycle = (meanPerSecond(frames, "accepted") * Math.max(cycle.last_period, ...periods)) / workers.length;
  if (frames.at(-1)?.latency.measured && perCycle < FEW_REQUESTS_PER_CYCLE) {
    return "Each worker sees only a few requests a cycle, so the formula says little. Most of the latency is the service itself, which lengthens as workers share the load.";
  }
  return "";
}

// `frames` end at the moment that is shown.
export function showFigures(frames, present) {
  const { state } = present;
  const frame = frames.at(-1);
  if (!frame) return;
  const { measured, explained } = frame.latency;
  const leftMs = (measured - explained) * 1000;
  const allocations = [...new Set(state.workers.map((worker) => worker.allocation))].join(", ");
  const rateText = (count) => `${number(meanPerSecond(frames, count))} /s`;
  const texts = {
    policies: `${state.admission} admission${allocations && `, ${allocations} allocation`}`,
    ...Object.fromEntries(SOURCES.map((source) => [source, milliseconds(frame.latency[source])])),
    unexplained: Number.isNaN(leftMs) ? "–" : `${leftMs < -0.05 ? "−" : "+"}${number(Math.abs(leftMs), Math.abs(leftMs) < 100 ? 1 : 0)} ms`,
    response: milliseconds(frame.latency.response),
    period: seconds(frame.period_s),
    throughput: rateText("done"),
    ...Object.fromEntries(["offered", "good", ...MISHAPS].map((count) => [count, rateText(count)])),
    scaling: scalingText(state.scaling),
    "worker-count": String(frame.worker_count),
  };
  for (const [id, text] of Object.entries(texts)) setText(byId(id), text);
  showVerdict(state.verdict);
  byId("figures").classList.toggle("other-policy", !state.follows_paper);
  byId("scaling").hidden = !state.scaling;
  byId("overload-figures").hidden = !showsOverload(frames.slice(-100), present);
}

function scalingText(scaling) {
  if (!scaling) return "";
  const { policy, wanted, ready, draining, reason } = scaling;
  const leaving = draining.length ? ` and ${draining.length} draining` : "";
  return `${policy ? `The ${policy}` : "An"} autoscaler wants ${wanted}, and has ${ready} ready${leaving}.${reason && ` Its reason: ${reason}`}`;
}

export function showWorkers({ present: { state, latency }, colourOf }) {
  const rows = state.workers.map(({ name, alpha, beta, u, gamma, w, served, saturated }) => {
    const note = state.scaling?.draining.includes(name) ? " draining" : saturated ? " saturated" : "";
    const swatch = coloured(node("span", { class: "swatch" }), colourOf(name));
    const means = SOURCES.map((source) => milliseconds(latency[name]?.[source]));
    const cells = [String(alpha), String(beta), number(u, 1), number(gamma, 1), number(w), number(served), ...means];
    const first = node("td", { title: name }, swatch, name, node("span", { class: "saturated" }, note));
    return node("tr", {}, first, ...cells.map((text) => node("td", {}, text)));
  });
  byId("workers").replaceChildren(...rows);
}

let listed = null;

export function showEvents({ marks }) {
  if (marks === listed) return;
  listed = marks;
  const items = marks.slice(-MAX_EVENTS).map(({ at, text }) => node("li", {}, node("time", {}, clockTime(at)), text));
  byId("events").replaceChildren(...(items.length ? items.reverse() : [node("li", {}, node("small", {}, "None yet."))]));
}
