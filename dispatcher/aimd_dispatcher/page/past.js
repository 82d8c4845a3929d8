// The last five minutes, as /history gives them.

import { get } from "./api.js";

export const KEPT_S = 300;
export const MISHAPS = ["late", "expired", "refused"];
const OVERLOAD_LEADS_FOR_S = 20;
const COLOURS = 8;

export class Past {
  frames = [];
  marks = [];
  present = null;
  #colours = new Map();
  #updating = null;

  // Callers share an update that is under way, since two at once would add the same frames twice.
  update() {
    return (this.#updating ??= this.#read().finally(() => (this.#updating = null)));
  }

  async #read() {
    let page;
    do {
      page = await get(`history?after=${this.frames.at(-1)?.at ?? 0}`);
      // The store's clock was set back.
      if (page.present.state.now < this.frames.at(-1)?.at - 1) this.frames = [];
      this.frames.push(...page.frames);
      this.marks = page.marks ?? this.marks;
      for (const frame of page.frames) this.#assignColours(Object.keys(frame.workers));
    } while (page.more);
    this.present = page.present;
    const since = page.present.state.now - KEPT_S;
    this.frames.splice(0, this.frames.findIndex((frame) => frame.at >= since));
    for (const [name, { seenAt }] of this.#colours) if (seenAt < Date.now() - 2000 * KEPT_S) this.#colours.delete(name);
  }

  // A copy that later updates do not change, for the paused page.
  snapshot() {
    const colourOf = (name) => `c${this.#colours.get(name)?.index ?? 0}`;
    return { frames: this.frames.slice(), marks: this.marks, present: this.present, colourOf };
  }

  #assignColours(names) {
    const uses = Array(COLOURS).fill(0);
    for (const name of names) if (this.#colours.has(name)) uses[this.#colours.get(name).index]++;
    for (const name of names) {
      const index = this.#colours.get(name)?.index ?? uses.indexOf(Math.min(...uses));
      if (!this.#colours.has(name)) uses[index]++;
      this.#colours.set(name, { index, seenAt: Date.now() });
    }
  }
}

// A worker's setting if all the chosen ones agree on it, and otherwise undefined.
export function valueInForce({ state, controls }, name, worker) {
  if (name === "workers") return state.workers.length;
  if (name in controls.values) return controls.values[name];
  const values = new Set(state.workers.filter((each) => !worker || each.name === worker).map((each) => each[name]));
  return values.size === 1 ? [...values][0] : undefined;
}

// One of /state's job counts, or one that follows from them.
export function countPerSecond(frame, count) {
  const of = (name) => frame.per_second[name] ?? 0;
  if (count === "offered") return of("accepted") + of("refused");
  return count === "failed otherwise" ? Math.max(of("failed") - of("expired"), 0) : of(count);
}

// The mean over the 5 s that end with the last frame.
export function meanPerSecond(frames, count) {
  const recent = frames.slice(-100).filter(({ at }) => at > frames.at(-1).at - 5);
  return recent.length ? recent.reduce((sum, frame) => sum + countPerSecond(frame, count), 0) / recent.length : null;
}

export const isWarmUp = (frame) => frame.situation === "warm-up";

// The start and end of the warm-up, if `frames` hold some of it.
export function warmUpOf(frames) {
  const first = frames.find(isWarmUp);
  return first && { start: first.at, end: frames.findLast(isWarmUp).at };
}

// What the page leads with at the last of `frames`, which are those that the charts show.
export function topicsOf(frames, present) {
  const frame = frames.at(-1);
  const overload = showsOverload(frames.filter(({ at }) => at > frame.at - OVERLOAD_LEADS_FOR_S), present);
  const formula = Boolean(frame?.formula_applies) && !overload;
  return {
    formula,
    response: !formula,
    overload,
    "no-overload": !overload,
    // The chart of an overload stays for as long as the span holds some of it.
    goodput: showsOverload(frames, present),
    autoscaler: frame?.wanted_workers != null,
  };
}

const showsOverload = (frames, { state, controls }) =>
  Boolean(controls.values.client_timeout) ||
  !state.accepts_all ||
  frames.some((frame) => MISHAPS.some((count) => frame.per_second[count]));
