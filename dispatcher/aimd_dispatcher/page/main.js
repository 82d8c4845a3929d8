// Follows /history, and has each part of the page show it.

import { Refused, get } from "./api.js";
import { showCharts } from "./charts.js";
import { ExperimentRunner } from "./experiment_runner.js";
import { Controls } from "./controls.js";
import { byId, sleep } from "./dom.js";
import { noticeFor, showEvents, showFigures, showStatus, showWorkers } from "./figures.js";
import { Past } from "./past.js";
import { Picture } from "./picture.js";
import { report } from "./report.js";
import { Timeline, showOverview } from "./timeline.js";

const POLL_MS = 200;
const SLOW_MS = 1000;
const STALE = "The figures here are the last that it gave. Trying again…";

const past = new Past();
const picture = new Picture();
const timeline = new Timeline(past, () => draw(true));
let controls = null;
let connected = false;
let allDrawnAt = -Infinity;

// Parts that change slowly are redrawn only when `all` is set, about once a second.
function draw(all) {
  if (!past.present) return;
  const { seen, window } = timeline.view();
  const frames = seen.frames.filter(({ at }) => at <= window.end);
  if (connected) {
    const live = past.present.state.role === "leader" ? "● Live" : "● Live, from a standby";
    showStatus(timeline.live ? live : "● Paused", noticeFor(seen), false);
  }
  picture.show(frames, seen.colourOf, connected && timeline.live);
  if (all || window.spanS <= 60) showCharts(seen, window, all);
  if (!all) return;
  allDrawnAt = performance.now();
  showFigures(frames, seen.present);
  showOverview(seen, window);
  showWorkers(seen);
  showEvents(seen);
}

async function offerControls({ enabled }) {
  document.body.classList.toggle("watch-only", !enabled);
  byId("controls-off").hidden = enabled;
  for (const id of ["controls", "experiments", "report"]) byId(id).hidden = !enabled;
  if (!enabled) return;
  if (!controls) {
    controls = new Controls(past, (await get("controls")).controls);
    new ExperimentRunner(past, controls, timeline);
  }
  controls.update();
}

async function refresh() {
  try {
    await past.update();
    await offerControls(past.present.controls);
    connected = true;
    if (timeline.live) draw(performance.now() - allDrawnAt > SLOW_MS - POLL_MS / 2);
  } catch (error) {
    if (!(error instanceof Refused)) throw error;
    connected = false;
    if (error.status === 503) showStatus("● No store", `The dispatcher cannot reach Redis. ${STALE}`, true);
    else showStatus("● Disconnected", `Lost the dispatcher. ${STALE}`, true);
    draw(false);
  }
}

byId("report").onclick = report;
addEventListener("resize", () => setTimeout(() => draw(true), 50));
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => setTimeout(() => draw(true)));

for (;;) {
  const began = performance.now();
  // A page that nobody sees should not load the dispatcher that is being measured.
  if (!document.hidden) await refresh();
  await sleep(connected && !document.hidden ? Math.max(POLL_MS - (performance.now() - began), POLL_MS / 2) : SLOW_MS);
}
