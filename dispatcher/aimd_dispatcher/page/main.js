// Follows /history while the page can be seen, and has each part of the page show it.

import { Refused, get } from "./api.js";
import { onResize } from "./chart.js";
import { addCharts } from "./charts.js";
import { Controls } from "./controls.js";
import { byId, setText } from "./dom.js";
import { ExperimentRunner } from "./experiment_runner.js";
import { showFigures, showStatus } from "./figures.js";
import { answerFor, noticeFor } from "./headline.js";
import { Past, topicsOf } from "./past.js";
import { Picture } from "./picture.js";
import { report } from "./report.js";
import { drawWhenSeen, onSightChange, pageIsSeen, showView } from "./sight.js";
import { showTables } from "./tables.js";
import { Timeline, showOverview } from "./timeline.js";
import { showVerdict } from "./verdict.js";

const POLL_MS = 1000;
// After a change, the dispatcher's next sample shows it.
const AFTER_CHANGE_MS = 250;
const STALE = "The figures here are the last that it gave. Trying again…";

const past = new Past();
const picture = new Picture();
const timeline = new Timeline(past, draw);
let controls = null;
let connected = false;
let nextPoll = null;
let polling = false;

// Text is kept up to date out of sight too, for screen readers and for search. Charts and the picture are not.
function draw() {
  if (!past.present) return;
  const { seen, window } = timeline.view();
  const { present } = seen;
  const frames = seen.frames.filter(({ at }) => at <= window.end);
  const shown = frames.filter(({ at }) => at > window.end - window.spanS);
  const view = { seen, window, frames, shown, topics: topicsOf(shown, present) };
  if (connected) {
    const live = past.present.state.role === "leader" ? "● Live" : "● Live, from a standby";
    showStatus(timeline.live ? live : "● Paused", noticeFor(seen), false);
  }
  if (frames.length) {
    const [answer, detail] = answerFor(frames, present, view.topics);
    setText(byId("answer"), answer);
    setText(byId("answer-detail"), detail);
    showFigures(view);
  }
  showVerdict(present.state.verdict, view.topics.formula);
  showTables(seen);
  showView(view);
}

async function offerControls({ enabled }) {
  document.body.classList.toggle("watch-only", !enabled);
  byId("controls-off").hidden = enabled;
  for (const id of ["controls", "experiments", "report"]) byId(id).hidden = !enabled;
  if (!enabled) return;
  if (!controls) {
    controls = new Controls(past, (await get("controls")).controls, () => pollIn(AFTER_CHANGE_MS));
    new ExperimentRunner(past, controls, timeline);
  }
  controls.update();
}

async function refresh() {
  try {
    await past.update();
    await offerControls(past.present.controls);
    const wasLost = !connected;
    connected = true;
    if (timeline.live || wasLost) draw();
  } catch (error) {
    if (!(error instanceof Refused)) throw error;
    connected = false;
    if (error.status === 503) showStatus("● No store", `The dispatcher cannot reach Redis. ${STALE}`, true);
    else showStatus("● Disconnected", `Lost the dispatcher. ${STALE}`, true);
  }
}

function pollIn(delayMs) {
  clearTimeout(nextPoll);
  nextPoll = setTimeout(poll, delayMs);
}

// A page that nobody sees stops here, with no timer left. The dispatcher keeps the frames that it misses.
async function poll() {
  nextPoll = null;
  if (polling || !pageIsSeen()) return;
  polling = true;
  try {
    await refresh();
  } finally {
    polling = false;
    if (nextPoll === null) pollIn(POLL_MS);
  }
}

addCharts();
drawWhenSeen(byId("picture"), ({ frames, seen }) => picture.show(frames, seen.colourOf, connected && timeline.live));
drawWhenSeen(byId("overview"), ({ seen, window }) => showOverview(seen, window));
onSightChange(() => nextPoll === null && poll());
byId("report").onclick = report;
onResize(() => setTimeout(draw));
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => setTimeout(draw));
