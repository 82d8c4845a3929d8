// What the page remembers of successive answers from /state.

export const SPAN_S = 20;
export const SOURCES = ["measured", "formula", "explained"];
const MEAN_OVER_S = 15;
const MAX_EVENTS = 50;
const GAP_S = 2;
const NO_LEDGER = { requests: 0, measured_s: 0, explained_s: 0, formula_requests: 0, formula_s: 0 };
const COLOURS = ["#2f6fde", "#e8730c", "#189a6b", "#c2409a", "#7a55d6", "#b08a00", "#1a9fbd", "#d6453d"];

function forgetBefore(points, time) {
  while (points.length && points[0][0] < time) points.shift();
}

class Series {
  points = [];

  add(time, value) {
    const last = this.points.at(-1);
    if (last && time < last[0]) return;
    // Nothing is known of a time when the dispatcher was away, so no line crosses it.
    if (last && time - last[0] > GAP_S) this.points.push([time, null]);
    this.points.push([time, value]);
  }

  step(time, value) {
    const last = this.points.at(-1);
    if (last && last[1] !== value && time - last[0] <= GAP_S) this.add(time, last[1]);
    this.add(time, value);
  }
}

// How much some running totals grew in the last few seconds.
class Growth {
  samples = [];

  add(time, totals) {
    const last = this.samples.at(-1)?.[1] ?? {};
    if (Object.keys(last).some((key) => totals[key] < last[key])) this.samples = [];
    this.samples.push([time, totals]);
    forgetBefore(this.samples, time - MEAN_OVER_S);
  }

  of(key) {
    return this.samples.at(-1)[1][key] - this.samples[0][1][key];
  }
}

function mean(workers, totals, seconds, requests) {
  const sum = (key) => workers.reduce((total, worker) => total + worker[totals].of(key), 0);
  return sum(requests) > 0 ? sum(seconds) / sum(requests) : null;
}

// The ledger's three figures cover the same requests. Where it has none, the workers' own totals give two.
export function meanLatency(workers, source) {
  if (mean(workers, "ledger", "measured_s", "requests") !== null) {
    return mean(workers, "ledger", `${source}_s`, source === "formula" ? "formula_requests" : "requests");
  }
  return source === "explained" ? null : mean(workers, "latency", `${source}_s`, `${source}_requests`);
}

export class History {
  workers = new Map();
  events = [];
  batchQueue = new Series();
  measured = new Series();
  formula = new Series();
  explained = new Series();
  #finished = new Growth();
  #cycle = null;
  #joined = 0;

  get present() {
    return [...this.workers.values()].filter((worker) => worker.leftAt === null);
  }

  get throughput() {
    const elapsed = this.#finished.of("now");
    return elapsed > 0 ? this.#finished.of("jobs") / elapsed : null;
  }

  add(state) {
    const { now, cycle } = state;
    const cleared = this.#cycle !== null && cycle.k !== this.#cycle.k;
    this.#refreshWorkers(state);
    for (const latest of state.workers) {
      const worker = this.workers.get(latest.name);
      worker.latest = latest;
      if (cleared && latest.u_before_back_off !== null) {
        // The tooth's tip falls between two polls.
        worker.u.add(cycle.started, latest.u_before_back_off);
        worker.u.add(cycle.started, latest.u_after_back_off);
      }
      worker.u.add(now, latest.u);
      worker.w.add(now, latest.w);
      worker.bound.step(now, latest.w_bound);
      worker.gamma.step(now, latest.gamma);
      worker.latency.add(now, latest.latency);
      worker.ledger.add(now, latest.ledger ?? NO_LEDGER);
    }
    this.batchQueue.add(now, state.batch_queue);
    this.#finished.add(now, { now, jobs: state.jobs.done + state.jobs.failed });
    for (const source of SOURCES) {
      const seconds = source === "formula" && !state.follows_paper ? null : meanLatency(this.present, source);
      this[source].step(now, seconds === null ? null : seconds * 1000);
    }
    this.#cycle = cycle;
    for (const holder of [this, ...this.workers.values()]) {
      for (const series of Object.values(holder)) {
        if (series instanceof Series) forgetBefore(series.points, now - SPAN_S);
      }
    }
  }

  #refreshWorkers({ now, workers }) {
    const names = new Set(workers.map((worker) => worker.name));
    for (const [name, worker] of this.workers) {
      if (worker.leftAt === null && !names.has(name)) {
        worker.leftAt = now;
        this.#note(now, `${name} left`);
      } else if (worker.leftAt !== null && (names.has(name) || now - worker.leftAt > SPAN_S)) {
        this.workers.delete(name);
      }
    }
    for (const name of names) {
      if (this.workers.has(name)) continue;
      this.workers.set(name, {
        colour: COLOURS[this.#joined++ % COLOURS.length],
        leftAt: null,
        u: new Series(),
        w: new Series(),
        bound: new Series(),
        gamma: new Series(),
        latency: new Growth(),
        ledger: new Growth(),
      });
      if (this.#cycle !== null) this.#note(now, `${name} joined`);
    }
  }

  #note(time, text) {
    this.events = [{ time, text }, ...this.events].slice(0, MAX_EVENTS);
  }
}
