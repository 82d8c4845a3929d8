// Draws on a canvas in CSS pixels, with the style sheet's colours.

const DOT_GAP_PX = 14;
const CELL_PX = 8;

export class Pen {
  #canvas;
  #context;
  #colours = new Map();

  constructor(canvas) {
    this.#canvas = canvas;
    // This keeps it off the GPU, which a small picture does not need and a virtual machine only imitates.
    this.#context = canvas.getContext("2d", { willReadFrequently: true });
    matchMedia("(prefers-color-scheme: dark)").onchange = () => this.#colours.clear();
  }

  begin(width, height) {
    const [across, down] = [width, height].map((length) => Math.round(length * devicePixelRatio));
    if (this.#canvas.width !== across || this.#canvas.height !== down) Object.assign(this.#canvas, { width: across, height: down });
    this.#context.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    this.#context.clearRect(0, 0, width, height);
  }

  box({ x, y, w, h }, colour, opacity = 1) {
    if (w <= 0 || h <= 0 || !opacity) return;
    const context = this.#using(colour, opacity);
    context.beginPath();
    context.roundRect(x, y, w, h, h > 20 ? 7 : 2.5);
    context.fill();
  }

  // With a `size`, the text is bold and of that many pixels. Text wider than `room` is shortened.
  text(words, x, y, colour, align = "left", size = 0, room = Infinity) {
    const context = this.#using(colour);
    context.font = `${size ? `600 ${size}` : 11}px system-ui, sans-serif`;
    Object.assign(context, { textAlign: align, textBaseline: "middle" });
    // Cut from the start, since workers' names differ at their ends.
    for (let cut = 1; room < Infinity && words.length > 2 && context.measureText(words).width > room; cut = 2) {
      words = `…${words.slice(cut)}`;
    }
    context.fillText(words, x, y);
  }

  // A curve between two points, with dots that have moved `travelled` pixels along it. With 0, no dots are drawn.
  pipe([x1, y1], [x2, y2], colour, travelled, glow = 0) {
    const curve = new Path2D();
    curve.moveTo(x1, y1);
    curve.bezierCurveTo((x1 + x2) / 2, y1, (x1 + x2) / 2, y2, x2, y2);
    const context = Object.assign(this.#using(colour, 0.16 + 0.4 * glow), { lineWidth: 2 + 2 * glow, lineCap: "round" });
    context.stroke(curve);
    if (!travelled) return;
    Object.assign(this.#using(colour), { lineWidth: 4, lineDashOffset: -travelled });
    context.setLineDash([0.01, DOT_GAP_PX]);
    context.stroke(curve);
    context.setLineDash([]);
  }

  // A block for each request if the longest queue fits, and otherwise a bar. Its front is on the right.
  queue(place, length, longest, colour) {
    this.box(place, "well");
    const cell = Math.min((place.w - 3) / longest, CELL_PX);
    const [end, y, h] = [place.x + place.w - 1, place.y + 2, place.h - 4];
    const context = this.#using(colour);
    if (cell < 3) context.fillRect(end - 1 - length * cell, y, length * cell, h);
    else for (let index = 1; index <= length; index++) context.fillRect(end - index * cell, y, cell - 1.5, h);
  }

  #using(colour, opacity = 1) {
    if (!this.#colours.has(colour)) {
      this.#colours.set(colour, getComputedStyle(this.#canvas).getPropertyValue(`--${colour}`));
    }
    const value = this.#colours.get(colour);
    return Object.assign(this.#context, { fillStyle: value, strokeStyle: value, globalAlpha: opacity });
  }
}
