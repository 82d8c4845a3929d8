// The one-click experiments. A step is a request to /controls, and the seconds for which to watch its effect.

const PAPER = { admission: "aimd", allocation: "tangent" };
const ADAPTIVE = { admission: "adaptive", allocation: "adaptive" };
const STORM_MAX_RATE = 25;
// With this tuning a cycle lasts 1.33 s and brings each worker 133 requests, enough to behave as a fluid.
const FLUID = { alpha: 50, beta: 0.5, arrivals: "constant" };
const FLUID_RATE_PER_WORKER = 100;

// The scenario of examples/retry-storm.toml. Retries are switched on only with the spike, or one long cycle could
// start the storm early.
function retryStorm(names) {
  const capacity = STORM_MAX_RATE * names.length;
  const [calm, spike] = [{ rate: (7 * capacity) / 10 }, { rate: 3 * capacity }];
  const clients = { arrivals: "poisson", client_timeout: 1, retries: 0 };
  const start = { ...calm, ...clients, ...PAPER, max_rate: STORM_MAX_RATE, overload: "none" };
  return [
    { say: "No overload policy, at 70% of capacity", request: start, holdS: 10 },
    { say: "No overload policy, at three times the capacity", request: { ...spike, retries: 3 }, holdS: 10 },
    { say: "No overload policy, after the spike", request: calm, holdS: 20 },
    { say: "The deadline policy, at 70% of capacity", request: { overload: "deadline" }, holdS: 12 },
    { say: "The deadline policy, at three times the capacity", request: spike, holdS: 10 },
    { say: "The deadline policy, after the spike", request: calm, holdS: 15 },
  ];
}

// `steps` takes the workers' names and the values in force. `unless` may give a reason not to start.
export const EXPERIMENTS = [
  {
    title: "Double workers",
    watch:
      "Twice the workers halve the cycle (Figure 1, below), so the model expects latency to halve too. " +
      "It falls by less, and past about eight workers hardly at all: each worker slows to its share of the load, so serving a request takes longer.",
    unless: (names) => names.length > 32 && "This is for 32 workers or fewer.",
    steps: (names) => [{ say: `${2 * names.length} workers`, request: { workers: 2 * names.length }, holdS: 35 }],
  },
  {
    title: "Damp the swing",
    watch:
      "Under the paper's law each worker's γ flips between high and low for ever (Figure 4, below), so the model can only promise a latency of 111 to 222 ms. " +
      "The damped law then stops the swing, and latency settles just above 111 ms.",
    unless: (names) => names.length > 8 && "This is for 8 workers or fewer.",
    steps: (names) => [
      { say: "The paper's law", request: { ...PAPER, ...FLUID, rate: FLUID_RATE_PER_WORKER * names.length }, holdS: 45 },
      { say: "The damped law", request: { allocation: "damped" }, holdS: 35 },
    ],
  },
  {
    title: "Load step",
    watch:
      "The paper's policy changes γ only when a cycle ends, and three times the load makes one very long cycle, so latency climbs to seconds. " +
      "The adaptive policy then meets the same step, and the chart barely moves.",
    spanS: 120,
    steps: (_, { rate }) => [
      { say: "The paper's policy, before the step", request: PAPER, holdS: 6 },
      { say: "The paper's policy, at three times the load", request: { rate: 3 * rate }, holdS: 25 },
      { say: "The adaptive policy, before the step", request: { ...ADAPTIVE, rate }, holdS: 12 },
      { say: "The adaptive policy, at three times the load", request: { rate: 3 * rate }, holdS: 20 },
    ],
  },
  {
    title: "Unequal β",
    watch:
      "The worker that keeps 80% of its rate at a back-off takes six times the load of the one that keeps 20%. " +
      "The formula then misses each one's latency (Figure 6, below), since it ignores that they share one batch queue.",
    unless: (names) => names.length < 2 && "This needs two workers.",
    steps: ([first, second]) => [
      { request: { worker: first, beta: 0.8 }, holdS: 0 },
      { say: `β is 0.8 for ${first} and 0.2 for ${second}`, request: { worker: second, beta: 0.2 }, holdS: 40 },
    ],
  },
  {
    title: "Crash a worker",
    watch:
      "The dispatcher notices within a second that the worker has died, and puts its requests back in the batch queue. " +
      "Latency spikes, no request is lost, and a new worker climbs to its share.",
    steps: (names) => [{ say: `Worker ${names.at(-1)} was killed`, request: { crash: names.at(-1) }, holdS: 20 }],
  },
  {
    title: "Retry storm",
    watch:
      "Clients that wait 1 s and retry 3 times keep the workers so busy that almost nothing finishes in time, long after a spike has passed. " +
      "The deadline policy then refuses what could not finish in time, and the rest finishes in time through the same spike.",
    spanS: 120,
    unless: (names) => names.length > 8 && "This is for 8 workers or fewer.",
    steps: retryStorm,
  },
];
