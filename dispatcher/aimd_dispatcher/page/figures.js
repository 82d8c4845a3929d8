// The status, and the headline figures: one row for each window of time.

import { byId, clockTime, milliseconds, number, setText } from "./dom.js";
import { MISHAPS, countPerSecond, isWarmUp } from "./past.js";

export function showStatus(status, notice, lost) {
  document.body.classList.toggle("lost", lost);
  setText(byId("status"), status);
  setText(byId("notice"), notice);
  byId("notice").toggleAttribute("hidden", !notice);
}

// What the means beside the formula cover. They wait for whole cycles, so they end some time ago.
export function meansWindow(frame) {
  if (isWarmUp(frame)) return "After the warm-up";
  if (!frame.ledger_window) return "Cycles of the last 15 s";
  const [from, to] = frame.ledger_window.map((time) => number(Math.max(frame.at - time, 0)));
  return `${from} to ${to} s ago`;
}

function signedMs(seconds) {
  if (Number.isNaN(seconds)) return "–";
  const size = Math.abs(1000 * seconds);
  return `${seconds < -0.00005 ? "−" : "+"}${number(size, size < 100 ? 1 : 0)} ms`;
}

function scalingText(scaling) {
  if (!scaling) return "";
  const { policy, wanted, ready, draining, reason } = scaling;
  const leaving = draining.length ? ` and ${draining.length} draining` : "";
  return `${policy ? `The ${policy}` : "An"} autoscaler wants ${wanted}, and has ${ready} ready${leaving}.${reason && ` Its reason: ${reason}`}`;
}

export function showFigures({ frames, seen, window, topics }) {
  const { state } = seen.present;
  const frame = frames.at(-1);
  const { latency } = frame;
  const allocations = [...new Set(state.workers.map((worker) => worker.allocation))].join(", ");
  const rateText = (count) => `${number(countPerSecond(frame, count))} /s`;
  const texts = {
    recent: milliseconds(latency.recent),
    response: milliseconds(latency.recent_response),
    throughput: rateText("done"),
    ...Object.fromEntries(["offered", "good", ...MISHAPS].map((count) => [count, rateText(count)])),

    moment: window.live ? "Right now" : `At ${clockTime(frame.at)}`,
    unfinished: number(frame.unfinished ?? 0),
    oldest: milliseconds(frame.oldest_s),
    "worker-count": number(frame.worker_count),
    wanted: number(frame.wanted_workers),

    "means-window": meansWindow(frame),
    measured: milliseconds(latency.measured),
    formula: milliseconds(latency.formula),
    explained: milliseconds(latency.explained),
    unexplained: signedMs(latency.measured - latency.explained),
    "mean-response": milliseconds(latency.response),

    policies: `${state.admission} admission${allocations && `, ${allocations} allocation`}`,
    scaling: scalingText(state.scaling),
  };
  for (const [id, text] of Object.entries(texts)) setText(byId(id), text);
  for (const part of document.querySelectorAll("[data-when]")) part.toggleAttribute("hidden", !topics[part.dataset.when]);
  byId("means").classList.toggle("out-of-date", ["backlog", "changed"].includes(frame.situation));
  // These requests missed their deadline.
  for (const count of ["late", "expired"]) byId(count).classList.toggle("missed", countPerSecond(frame, count) >= 0.5);
  byId("scaling").toggleAttribute("hidden", !state.scaling);
}
