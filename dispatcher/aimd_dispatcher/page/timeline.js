// Which part of the past the charts show: the span, the pause, and the strip of all five minutes.

import { highestOf, isMinor, lineShapes, sizeOf, warmUpShapes } from "./chart.js";
import { byId, node, setText, shape } from "./dom.js";
import { pointsOf } from "./lines.js";
import { KEPT_S, warmUpOf } from "./past.js";

const SPANS_S = { "30 s": 30, "1 min": 60, "2 min": 120, "5 min": KEPT_S };

export class Timeline {
  spanS = 30;
  #past;
  #onChange;
  #frozen = null;

  constructor(past, onChange) {
    this.#past = past;
    this.#onChange = onChange;
    for (const [label, spanS] of Object.entries(SPANS_S)) {
      const choice = node("input", { type: "radio", name: "span", value: spanS });
      choice.onchange = () => this.setSpan(spanS);
      choice.checked = spanS === this.spanS;
      byId("spans").append(node("label", {}, choice, label));
    }
    byId("pause").onclick = () => this.setPaused(this.live);
    byId("scrub").oninput = () => this.setPaused(true);
  }

  get live() {
    return this.#frozen === null;
  }

  setSpan(spanS) {
    this.spanS = spanS;
    for (const choice of byId("spans").querySelectorAll("input")) choice.checked = Number(choice.value) === spanS;
    this.#onChange();
  }

  setPaused(paused) {
    this.#frozen = paused && this.#past.present ? (this.#frozen ?? this.#past.snapshot()) : null;
    if (this.live) byId("scrub").value = 0;
    setText(byId("pause"), this.live ? "Pause" : "Resume");
    document.body.classList.toggle("paused", !this.live);
    this.#onChange();
  }

  // Returns the history to draw, and the window of time that is shown.
  view() {
    const seen = this.#frozen ?? this.#past.snapshot();
    const now = seen.frames.at(-1)?.at ?? seen.present.state.now;
    const end = Math.max(now + Number(byId("scrub").value), seen.frames[0]?.at ?? now);
    return { seen, window: { now, end, spanS: this.spanS, live: this.live } };
  }
}

export function showOverview({ frames, marks }, { now, end, spanS }) {
  const svg = byId("overview").firstElementChild;
  const { width, height } = sizeOf(svg);
  const latency = { points: pointsOf(frames, (frame) => frame.latency.recent), colour: "faint", look: "area" };
  const warmUp = warmUpOf(frames);
  const highest = highestOf([latency], 0.001, warmUp);
  const x = (time) => Math.max(1 - (now - time) / KEPT_S, 0) * (width - 1) + 0.5;
  // A square-root scale, so that one spike does not flatten the rest.
  const y = (value) => height - Math.sqrt(Math.min(value / highest, 1)) * (height - 4);
  const lines = marks.filter((mark) => !isMinor(mark) && mark.at > now - KEPT_S);
  svg.replaceChildren(
    ...warmUpShapes(warmUp, x, 0, height).slice(0, 1),
    ...lineShapes(latency, x, y),
    ...lines.map(({ at }) => shape("line", { x1: x(at), x2: x(at), y1: 0, y2: height, class: "mark" })),
    shape("rect", { class: "shown", x: x(end - spanS), y: 0.5, width: x(end) - x(end - spanS), height: height - 1, rx: 5 }),
    shape("text", { x: 7, y: 13 }, "last 5 min"),
  );
}
