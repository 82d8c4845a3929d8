// The sentences that open the page. The dispatcher names the situation (see frames.py), and this puts it in words.

import { counted, milliseconds, number } from "./dom.js";
import { meansWindow } from "./figures.js";
import { countPerSecond, meanPerSecond } from "./past.js";

const FEW_REQUESTS_PER_CYCLE = 5;

// Something that is wrong with the cluster, or "".
export function noticeFor({ present: { state } }) {
  const [fault] = Object.values(state.policy_faults ?? {});
  if (fault) return fault[0].toUpperCase() + fault.slice(1);
  if (!state.admitting) return "No dispatcher is admitting just now. Requests wait in the batch queue.";
  if (!state.workers.length) return `There are no workers. Requests wait in the batch queue, which holds ${number(state.batch_queue)}.`;
  return "";
}

// The figure that leads. Workers of an earlier release report no recent response time.
function leadingMean({ recent, recent_response: response }, topics) {
  return topics.formula || response == null ? { name: "latency", value: recent } : { name: "response time", value: response };
}

const earlier = (frame) => (frame.ledger_window ? `From ${meansWindow(frame)}` : "In the cycles of the last 15 s");

function comparison(frames) {
  const frame = frames.at(-1);
  const { measured, formula } = frame.latency;
  if (!measured || !formula) return "The comparison with the paper's formula will appear after a few whole cycles.";
  const percent = 100 * (measured / formula - 1);
  const gap = `${number(Math.abs(percent))}% ${percent < 0 ? "below" : "above"}`;
  const sentence = `${earlier(frame)} it was ${milliseconds(measured)}, which is ${gap} the ${milliseconds(formula)} that the paper's formula gives.`;
  const periods = frames.slice(-50).map((each) => each.period_s ?? 0);
  const perCycle = (meanPerSecond(frames, "accepted") * Math.max(...periods)) / frame.worker_count;
  if (perCycle >= FEW_REQUESTS_PER_CYCLE) return sentence;
  return `${sentence} The formula is only rough here: each worker gets just a few requests a cycle, so most of the latency is the service itself.`;
}

function insteadOfComparison({ workers, scaling, follows_paper: followsPaper }) {
  if (scaling) return `The autoscaler wants ${counted(scaling.wanted, "worker")}, and has ${number(scaling.ready)} ready.`;
  if (workers.some((worker) => worker.saturated)) return "A worker is at its limit, so the paper's formula does not apply.";
  if (workers.some((worker) => worker.setup.real_work)) return "It includes the time of the work itself, which the paper's formula leaves out.";
  if (!followsPaper) return "The paper's formula describes its own policy, and this cluster runs another.";
  return "The paper's formula is not shown, since it did not apply to all of the last 20 s.";
}

function goodput(frame) {
  const good = countPerSecond(frame, "good");
  return `Each second ${counted(countPerSecond(frame, "offered"), "request")} arrived, counting retries, and ${number(good)} finished in time.`;
}

// Returns the answer and a line of detail. `frames` end at the moment that is shown.
export function answerFor(frames, { state }, topics) {
  const frame = frames.at(-1);
  const { name, value } = leadingMean(frame.latency, topics);
  const mean = milliseconds(value);
  const finished = value == null ? "No request finished in the last 2 s." : `Mean ${name} was ${mean} in the last 2 s.`;

  if (frame.situation === "warm-up") {
    const why = state.traits.admission.announces_cycles
      ? "Admission rates start low and climb to the load, so the first requests wait longer."
      : "The cluster has only just started.";
    return [`Warming up. ${finished}`, `${why} The 15 s means leave this out.`];
  }
  if (frame.situation === "backlog") {
    const waiting = `Requests are waiting up to ${milliseconds(frame.oldest_s)}, with ${number(frame.unfinished)} unfinished.`;
    const served = value == null ? finished : `Those that finished in the last 2 s had a mean ${name} of ${mean}.`;
    return [waiting, topics.overload ? `${served} ${goodput(frame)}` : served];
  }
  if (topics.overload && countPerSecond(frame, "offered")) {
    const served = value == null ? finished : `Mean ${name} was ${mean} in the last 2 s, for the requests that were served.`;
    return [served, goodput(frame)];
  }
  if (value == null) {
    return [finished, frame.unfinished ? "" : "The cluster is idle. Submit jobs, or send some with the command aimd load."];
  }
  if (topics.formula && frame.situation === "changed") {
    const verb = value > frame.latency.measured ? "risen" : "fallen";
    const behind = `${earlier(frame)} it was ${milliseconds(frame.latency.measured)}. That mean waits for whole cycles, so it trails a change.`;
    return [`Mean latency has ${verb}: it was ${mean} in the last 2 s.`, behind];
  }
  const load = `${counted(frame.worker_count, "worker")} serving ${counted(countPerSecond(frame, "done"), "request")} a second`;
  return [`Mean ${name} was ${mean} in the last 2 s, with ${load}.`, topics.formula ? comparison(frames) : insteadOfComparison(state)];
}
