// The tables of workers, the key to their lines, and the list of changes.

import { byId, clockTime, coloured, milliseconds, node, number, setText } from "./dom.js";
import { meansWindow } from "./figures.js";

const MAX_EVENTS = 50;
const MAX_KEYS = 8;
const builtFrom = new Map();

// Replaces an element's children only if `source`, from which they are built, has changed.
function rebuild(id, source, build) {
  const text = JSON.stringify(source);
  if (builtFrom.get(id) !== text) byId(id).replaceChildren(...build());
  builtFrom.set(id, text);
}

const swatch = (colour) => coloured(node("span", { class: "swatch" }), colour);

// A row for each worker. The rows stay, and only the cells that differ are written.
function fill(id, names, rows) {
  const emptyRow = ([name, colour], index) =>
    node("tr", {}, node("td", { title: name }, swatch(colour), name), ...rows[index].map(() => node("td")));
  rebuild(id, names, () => names.map(emptyRow));
  rows.forEach((texts, row) => texts.forEach((text, column) => setText(byId(id).rows[row].cells[column + 1], text)));
}

export function showTables({ frames, marks, present: { state, latency }, colourOf }) {
  const { workers, scaling } = state;
  const note = ({ name, saturated }) => (scaling?.draining.includes(name) ? " (draining)" : saturated ? " (at its limit)" : "");
  const names = workers.map(({ name }) => [name, colourOf(name)]);
  const noted = workers.map((worker) => [worker.name + note(worker), colourOf(worker.name)]);
  const settings = ({ alpha, beta, u, gamma, w }) => [String(alpha), String(beta), number(u, 1), number(gamma, 1), number(w)];
  const means = ({ name }) => ["measured", "formula", "explained"].map((source) => milliseconds(latency[name]?.[source]));
  fill("workers", noted, workers.map(settings));
  fill("latencies", names, workers.map(means));
  if (frames.length) setText(byId("latencies-window"), meansWindow(frames.at(-1)).toLowerCase());

  const keyed = names.length > MAX_KEYS ? [] : names;
  rebuild("worker-key", keyed, () => [
    ...keyed.map(([name, colour]) => node("small", {}, swatch(colour), `worker ${name}`)),
    node("small", { class: "whole" }, "A line for each worker. Those tuned alike overlap."),
  ]);

  const events = marks.slice(-MAX_EVENTS).reverse();
  const item = ({ at, text }) => node("li", {}, node("time", {}, clockTime(at)), text);
  rebuild("events", events, () => (events.length ? events.map(item) : [node("li", {}, node("small", {}, "None yet."))]));
}
