// Runs one experiment at a time, and then puts back what it changed.

import { byId, node, setText, sleep, tell } from "./dom.js";
import { EXPERIMENTS } from "./experiments.js";
import { valueInForce } from "./past.js";

const INVITATION = "Each experiment changes the running cluster for about a minute, and then puts it back. Click it again to stop early.";
const EVENTS = ["burst", "crash", "worker"];
const POLICIES = ["admission", "allocation", "overload"];
const TICK_MS = 200;

// Returns the requests that undo `requests`, by restoring the values in `present`.
function undoing(requests, present) {
  const byWorker = new Map();
  for (const { worker, ...fields } of requests) {
    for (const name of Object.keys(fields).filter((each) => !EVENTS.includes(each))) {
      // Where the workers differed, each gets its own back.
      const differ = valueInForce(present, name, worker) === undefined;
      for (const one of differ ? present.state.workers.map((each) => each.name) : [worker]) {
        byWorker.set(one, { ...byWorker.get(one), worker: one, [name]: valueInForce(present, name, one) });
      }
    }
  }
  // Prefer a reset. It can restore a user's own policy, which a request may not name.
  const hasSetting = requests.some((request) => Object.keys(request).some((name) => ![...EVENTS, "workers"].includes(name)));
  const byReset = hasSetting && !present.controls.changed.length;
  return byReset ? [{ reset: true, workers: byWorker.get(undefined)?.workers }] : [...byWorker.values()];
}

export class ExperimentRunner {
  #past;
  #controls;
  #timeline;
  #running = null;
  #finished = Promise.resolve();
  #chosen = null;
  #undo = () => [];

  constructor(past, controls, timeline) {
    this.#past = past;
    this.#controls = controls;
    this.#timeline = timeline;
    this.#describe(null);
    addEventListener("pagehide", () => {
      this.#running = null;
      this.#putBack();
    });
    for (const experiment of EXPERIMENTS) {
      const button = node("button", { type: "button", "aria-pressed": false, "aria-describedby": "watch" }, experiment.title);
      button.onpointerenter = button.onfocus = () => this.#describe(experiment);
      button.onpointerleave = button.onblur = () => this.#describe(this.#chosen);
      button.onclick = () => this.#toggle(experiment, button);
      byId("experiment-list").append(button);
    }
  }

  #describe(experiment) {
    setText(byId("watch"), (this.#running?.experiment ?? experiment)?.watch ?? INVITATION);
  }

  #toggle(experiment, button) {
    const run = this.#running?.experiment === experiment ? null : { experiment };
    this.#running = run;
    this.#describe((this.#chosen = experiment));
    if (!run) return;
    this.#finished = this.#finished.then(async () => {
      button.setAttribute("aria-pressed", true);
      await this.#run(run);
      button.setAttribute("aria-pressed", false);
      if (this.#running === run) this.#running = null;
    });
  }

  // Undoes the experiment's changes. Returns whether all of them were undone.
  async #putBack() {
    const requests = this.#undo();
    this.#undo = () => [];
    return (await Promise.all(requests.map((request) => this.#controls.send(request)))).every(Boolean);
  }

  #obstacle(experiment, names, steps) {
    const { obstacles, scale_command: command } = this.#past.present.controls;
    if (!names.length) return "There is no worker.";
    const back = undoing(steps.map(({ request }) => request), this.#past.present);
    if (back.some((request) => POLICIES.some((name) => request[name]?.includes(":")))) {
      return "Only a reset could bring your own policy back afterwards, so press Reset all first.";
    }
    const needed = steps.flatMap(({ request }) => Object.entries(request));
    const [name, value] = needed.find(([each]) => obstacles[each]) ?? [];
    const reason = experiment.unless?.(names);
    if (reason || !name) return reason;
    if (name !== "workers" || !command) return `This cannot run: ${obstacles[name]}.`;
    this.#controls.edit(name, value);
    return `This page may not start workers, so run: ${command.replace("{count}", value)}`;
  }

  async #run(run) {
    // The page may not have read the settings since the last change. If this fails, so will the first step.
    await this.#past.update().catch(() => {});
    const before = this.#past.present;
    const names = before.state.workers.map((worker) => worker.name);
    const steps = run.experiment.steps(names, before.controls.values);
    const obstacle = this.#obstacle(run.experiment, names, steps);
    if (obstacle) return tell(byId("step"), obstacle);
    this.#timeline.setSpan(run.experiment.spanS ?? 60);
    this.#timeline.setPaused(false);

    const made = [];
    this.#undo = () => undoing(made, before);
    const watched = steps.filter(({ holdS }) => holdS);
    let refused = false;
    for (const step of steps) {
      const { say, request, holdS } = step;
      if (this.#running !== run || (refused = !(await this.#controls.send(request)))) break;
      made.push(request);
      const until = Date.now() + holdS * 1000;
      if (holdS) tell(byId("step"), `Step ${watched.indexOf(step) + 1} of ${watched.length} (${holdS} s). ${say}.`);
      while (this.#running === run && Date.now() < until) await sleep(Math.min(TICK_MS, until - Date.now()));
    }
    const reason = refused && byId("outcome").textContent;
    if (!(await this.#putBack()) || reason) tell(byId("step"), reason || "Some settings could not be put back.", true);
    else tell(byId("step"), `${this.#running === run ? "Done" : "Stopped"}. The settings are as they were.`);
    // Wait until the cluster reports the restored settings, since the next experiment starts from them.
    await sleep(5 * TICK_MS);
  }
}
