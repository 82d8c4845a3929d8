// The animation: generator, batch queue, and a lane for each worker. The dots' speeds follow the rates.

import { sizeOf } from "./chart.js";
import { byId, number } from "./dom.js";
import { countPerSecond } from "./past.js";
import { Pen } from "./pen.js";

const FRAME_MS = 66;
const FLASH_MS = 450;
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
  #eased = new Map();
  #travelled = new Map();
  #inView = true;
  #timer = null;
  #drawnAt = 0;
  #flashedAt = -Infinity;

  constructor() {
    new IntersectionObserver((entries) => (this.#inView = entries.at(-1).isIntersecting)).observe(this.#canvas);
  }

  // `frames` end at the moment to show.
  show(frames, colourOf, moving) {
    const frame = frames.at(-1);
    if (!frame) return;
    const recent = frames.slice(-50);
    const rows = recent.flatMap((each) => Object.values(each.workers));
    const clearedAt = recent.findLast((each) => each.cleared_at)?.cleared_at;
    if (moving && this.#scene && clearedAt > this.#scene.frame.at) this.#flashedAt = performance.now();
    this.#scene = {
      frame,
      colourOf,
      moving: moving && !stillness.matches,
      topRate: Math.max(1, ...rows.map(([u, , , gamma]) => Math.max(u, gamma))),
      topQueue: Math.max(1, ...rows.map(([, w]) => w)),
      topBatch: Math.max(1, ...recent.map((each) => each.batch_queue)),
    };
    for (const kept of [this.#eased, this.#travelled]) if (kept.size > 500) kept.clear();
    if (this.#timer === null) this.#draw();
  }

  #draw() {
    const now = performance.now();
    const { frame, moving } = this.#scene;
    const stepS = moving ? Math.min((now - this.#drawnAt) / 1000, 0.2) : 0;
    this.#drawnAt = now;
    // The picture costs more than the rest of the page, so only the page that is being used animates it.
    const animated = moving && this.#inView && !document.hidden && document.hasFocus();
    this.#timer = animated ? setTimeout(() => this.#draw(), FRAME_MS) : null;
    const { width, height } = sizeOf(this.#canvas);
    const names = Object.keys(frame.workers).sort((a, b) => a.length - b.length || (a < b ? -1 : 1));
    const layout = layOut(width, height, names.length);
    const flash = Math.max(1 - (now - this.#flashedAt) / FLASH_MS, 0);
    this.#pen.begin(width, height);
    this.#drawFront(layout, stepS, flash);
    names.forEach((name, index) => this.#drawLane(name, index, layout, stepS, flash));
    this.#drawHeadings(layout, frame.worker_count, width, height);
  }

  #ease(key, target, stepS) {
    const last = this.#eased.get(key) ?? target;
    const value = stepS ? last + (target - last) * Math.min(stepS * 12, 1) : target;
    this.#eased.set(key, value);
    return value;
  }

  #travel(key, pxPerS, stepS) {
    this.#travelled.set(key, ((this.#travelled.get(key) ?? 0) + pxPerS * stepS) % 1e6);
    return this.#travelled.get(key);
  }

  #drawFront({ narrow, generator, batch }, stepS, flash) {
    const [pen, { frame, topBatch }] = [this.#pen, this.#scene];
    const [rate, refused] = ["offered", "refused"].map((count) => countPerSecond(frame, count));
    const [from, to] = narrow
      ? [[generator.x + generator.w / 2, generator.y + generator.h], [batch.x + batch.w / 2, batch.y]]
      : [[generator.x + generator.w, generator.y + generator.h / 2], [batch.x, batch.y + batch.h / 2]];
    pen.pipe(from, to, "faint", rate && this.#travel("arrivals", 16 * Math.log2(1 + rate / 10), stepS));
    pen.box(generator, "well");
    pen.text("Generator", generator.x + generator.w / 2, generator.y + 15, "faint", "center");
    pen.text(`${number(rate)} /s`, generator.x + generator.w / 2, generator.y + generator.h - 16, "ink", "center", 15);
    if (refused) pen.text(`${number(refused)} refused`, generator.x + generator.w / 2, generator.y + generator.h + 11, "bad", "center");

    pen.box(batch, "well");
    pen.box(batch, "good", 0.3 * flash);
    const level = this.#ease("batch", frame.batch_queue / topBatch, stepS) * (batch.h - 30);
    pen.box({ x: batch.x + 4, y: batch.y + batch.h - 4 - level, w: batch.w - 8, h: level }, "grey", 0.5);
    pen.text("Batch queue", batch.x + batch.w / 2, batch.y + 15, "faint", "center");
    pen.text(number(frame.batch_queue), batch.x + batch.w / 2, batch.y + batch.h / 2 + 8, "ink", "center", 15);
    if (flash) pen.text(narrow ? "clearance" : "clearance: back off", batch.x + batch.w / 2, batch.y + batch.h + 11, "good", "center");
  }

  #drawLane(name, index, { batch, lanes, rows }, stepS, flash) {
    const [pen, { frame, colourOf, topRate, topQueue }] = [this.#pen, this.#scene];
    const [u, w, , gamma] = frame.workers[name];
    const [lane, colour] = [lanes[index], colourOf(name)];
    const parts = partsOf(lane);
    if (index < rows) {
      // Under a policy with no admission rates, requests pass as they come.
      const share = u === null ? Math.sign(frame.per_second.accepted ?? 0) / 2 : u / topRate;
      const travelled = share && this.#travel(`lane ${name}`, 80 * share, stepS);
      pen.pipe([batch.x + batch.w, batch.y + batch.h / 2], [lane.x - 5, lane.y], rows < lanes.length ? "faint" : colour, travelled, flash);
    }
    const thick = Math.min(lane.h - 3, 16);
    if (parts.name && lane.h > 11) pen.text(name, lane.x, lane.y, "ink", "left", 0, parts.name - 3);
    for (const [key, x, rate] of [["u", parts.u, u], ["γ", parts.gamma, gamma]]) {
      const track = { x, y: lane.y - 2.5, w: parts.bar, h: 5 };
      pen.box(track, "well");
      pen.box({ ...track, w: parts.bar * Math.min(this.#ease(`${key} ${name}`, rate / topRate, stepS), 1) }, colour);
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
      const words = parts.figure ? ["admitted u", "queue w", "served γ"] : ["u", lane.w > 200 ? "queue w" : "w", "γ"];
      const y = lane.y - lane.h / 2 - HEADING_PX / 2 - 1;
      [parts.u, parts.w, parts.gamma].forEach((x, index) => this.#pen.text(words[index], x, y, "faint"));
    }
  }
}
