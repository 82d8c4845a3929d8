// The picture: generator, batch queue, and a lane for each worker. The dots' speeds follow the rates.
// The page reads a second's frames at a time, and the picture then shows two of them, half a second apart.

import { sizeOf } from "./chart.js";
import { byId, number } from "./dom.js";
import { countPerSecond } from "./past.js";
import { Pen } from "./pen.js";
import { isSeen } from "./sight.js";

const FRAME_MS = 500;
const TOP_SPEED_PX_PER_S = 11;
const LANES_PER_COLUMN = 8;
const NARROW_PX = 520;
const HEADING_PX = 17;
const stillness = matchMedia("(prefers-reduced-motion: reduce)");

function layOut(width, height, count) {
  const narrow = width < NARROW_PX;
  const middle = HEADING_PX + (height - HEADING_PX) / 2;
  const generator = narrow ? { x: 1, y: 1, w: 84, h: 48 } : { x: 1, y: middle - 28, w: 104, h: 56 };
  const batch = narrow ? { x: 1, y: 84, w: 84, h: 86 } : { x: 105 + width * 0.07, y: middle - 43, w: 116, h: 86 };
  const left = batch.x + batch.w + (narrow ? 26 : width * 0.1);
  const columns = Math.max(Math.min(Math.ceil(count / LANES_PER_COLUMN), Math.floor((width - left) / 105)), 1);
  const rows = Math.ceil(count / columns);
  const [w, h] = [(width - left + 10) / columns, Math.min((height - HEADING_PX) / rows, 34)];
  const lanes = Array.from({ length: count }, (_, index) => ({
    x: left + Math.floor(index / rows) * w,
    y: middle + ((index % rows) - (rows - 1) / 2) * h,
    w: w - 10,
    h,
  }));
  return { narrow, generator, batch, lanes, rows };
}

// Where a lane's name, u, queue and γ begin, and how wide each is.
function partsOf({ x, w }) {
  const roomy = w > 380;
  const name = w > 200 ? (roomy ? 56 : 26) : w > 125 ? 24 : 0;
  const figure = roomy ? 34 : 0;
  const bar = (w - name - 3 * figure) * 0.24;
  const queue = w - name - 2 * bar - 3 * figure - 10;
  const u = x + name;
  return { name, figure, bar, queue, u, w: u + bar + figure + 5, gamma: u + bar + 2 * figure + queue + 10 };
}

export class Picture {
  #canvas = byId("picture");
  #pen = new Pen(this.#canvas);
  #scene = null;
  #travelled = new Map();
  #timer = null;

  // `frames` end at the moment to show.
  show(frames, colourOf, moving) {
    clearTimeout(this.#timer);
    if (!frames.length) return;
    const recent = frames.slice(-50);
    const rows = recent.flatMap((each) => Object.values(each.workers));
    const halfway = recent.findLast(({ at }) => at < recent.at(-1).at - FRAME_MS / 1000 + 0.1);
    const isNew = halfway?.at > this.#scene?.frame.at;
    this.#scene = {
      colourOf,
      clearances: recent.map((each) => each.cleared_at).filter(Boolean),
      topRate: Math.max(1, ...rows.map(([u, , , gamma]) => Math.max(u, gamma))),
      topQueue: Math.max(1, ...rows.map(([, w]) => w)),
      topBatch: Math.max(1, ...recent.map((each) => each.batch_queue)),
    };
    if (this.#travelled.size > 500) this.#travelled.clear();
    // A step costs as much as a chart, so the one between two polls needs the focus, and all of the picture in sight.
    const plays = moving && isNew && !stillness.matches && document.hasFocus() && this.#isWhollyInSight();
    this.#play(plays ? [halfway, recent.at(-1)] : [recent.at(-1)], moving && !stillness.matches ? FRAME_MS / 1000 : 0);
  }

  #isWhollyInSight() {
    const { top, bottom } = this.#canvas.getBoundingClientRect();
    return top >= 0 && bottom <= innerHeight;
  }

  #play([frame, ...later], stepS) {
    this.#scene.frame = frame;
    const { width, height } = sizeOf(this.#canvas);
    const names = Object.keys(frame.workers).sort((a, b) => a.length - b.length || (a < b ? -1 : 1));
    const layout = layOut(width, height, names.length);
    const flash = Number(this.#scene.clearances.some((at) => at <= frame.at && at > frame.at - FRAME_MS / 1000));
    this.#pen.begin(width, height);
    this.#drawFront(layout, stepS, flash);
    names.forEach((name, index) => this.#drawLane(name, index, layout, stepS, flash));
    this.#drawHeadings(layout, frame.worker_count, width, height);
    if (later.length) this.#timer = setTimeout(() => isSeen(this.#canvas) && this.#play(later, stepS), FRAME_MS);
  }

  // Dots that moved by half their spacing at each step would seem to go backwards, so `share` of the top speed is at most 1.
  #travel(key, share, stepS) {
    this.#travelled.set(key, ((this.#travelled.get(key) ?? 1) + Math.min(share, 1) * TOP_SPEED_PX_PER_S * stepS) % 1e6);
    return this.#travelled.get(key);
  }

  #drawFront({ narrow, generator, batch }, stepS, flash) {
    const [pen, { frame, topBatch }] = [this.#pen, this.#scene];
    const [rate, refused] = ["offered", "refused"].map((count) => countPerSecond(frame, count));
    const [from, to] = narrow
      ? [[generator.x + generator.w / 2, generator.y + generator.h], [batch.x + batch.w / 2, batch.y]]
      : [[generator.x + generator.w, generator.y + generator.h / 2], [batch.x, batch.y + batch.h / 2]];
    pen.pipe(from, to, "faint", rate && this.#travel("arrivals", Math.log2(1 + rate / 10) / 5, stepS));
    pen.box(generator, "well");
    pen.text("Arrivals λ", generator.x + generator.w / 2, generator.y + 15, "faint", "center");
    pen.text(`${number(rate)} /s`, generator.x + generator.w / 2, generator.y + generator.h - 16, "ink", "center", 15);
    if (refused) pen.text(`${number(refused)} refused`, generator.x + generator.w / 2, generator.y + generator.h + 11, "ink", "center");

    pen.box(batch, "well");
    pen.box(batch, "accent", 0.25 * flash);
    const level = (frame.batch_queue / topBatch) * (batch.h - 30);
    pen.box({ x: batch.x + 4, y: batch.y + batch.h - 4 - level, w: batch.w - 8, h: level }, "grey", 0.5);
    pen.text("Batch queue", batch.x + batch.w / 2, batch.y + 15, "faint", "center");
    pen.text(number(frame.batch_queue), batch.x + batch.w / 2, batch.y + batch.h / 2 + 8, "ink", "center", 15);
    if (flash) pen.text(narrow ? "clearance" : "clearance: back off", batch.x + batch.w / 2, batch.y + batch.h + 11, "ink", "center");
  }

  #drawLane(name, index, { batch, lanes, rows }, stepS, flash) {
    const [pen, { frame, colourOf, topRate, topQueue }] = [this.#pen, this.#scene];
    const [u, w, , gamma] = frame.workers[name];
    const [lane, colour] = [lanes[index], colourOf(name)];
    const parts = partsOf(lane);
    if (index < rows) {
      // Under a policy with no admission rates, requests pass as they come.
      const share = u === null ? Math.sign(frame.per_second.accepted ?? 0) / 2 : u / topRate;
      const travelled = share && this.#travel(`lane ${name}`, share, stepS);
      pen.pipe([batch.x + batch.w, batch.y + batch.h / 2], [lane.x - 5, lane.y], rows < lanes.length ? "faint" : colour, travelled, flash);
    }
    const thick = Math.min(lane.h - 3, 16);
    if (parts.name && lane.h > 11) pen.text(name, lane.x, lane.y, "ink", "left", 0, parts.name - 3);
    for (const [x, rate] of [[parts.u, u], [parts.gamma, gamma]]) {
      const track = { x, y: lane.y - 2.5, w: parts.bar, h: 5 };
      pen.box(track, "well");
      pen.box({ ...track, w: parts.bar * Math.min(rate / topRate, 1) }, colour);
      if (parts.figure) pen.text(number(rate), x + parts.bar + 5, lane.y, "faint");
    }
    pen.queue({ x: parts.w, y: lane.y - thick / 2, w: parts.queue, h: thick }, w, topQueue, colour);
    if (parts.figure) pen.text(number(w), parts.w + parts.queue + 5, lane.y, "faint");
  }

  #drawHeadings({ lanes, rows, batch }, count, width, height) {
    if (!count) this.#pen.text("no workers", (batch.x + batch.w + width) / 2, height / 2 + 8, "faint", "center");
    if (count > lanes.length) this.#pen.text(`${lanes.length} of ${count}`, lanes[0].x - 6, 7, "faint", "right");
    for (const lane of lanes.filter((_, index) => index % rows === 0)) {
      const parts = partsOf(lane);
      const words = parts.figure ? ["admission u", "queue w", "service γ"] : ["u", lane.w > 200 ? "queue w" : "w", "γ"];
      const y = lane.y - lane.h / 2 - HEADING_PX / 2 - 1;
      [parts.u, parts.w, parts.gamma].forEach((x, index) => this.#pen.text(words[index], x, y, "faint"));
    }
  }
}
