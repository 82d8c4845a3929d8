// Sends each request at its due time, on a new connection, since kube-proxy balances connections.
// It prints a line for each: when it was due, sent and answered, in seconds from ZERO, and its status.
import http from "k6/http";
import execution from "k6/execution";
import { sleep } from "k6";
import { SharedArray } from "k6/data";

const dueTimes = new SharedArray("due", () => JSON.parse(open(__ENV.SCHEDULE)));
const now = () => Date.now() / 1000 - Number(__ENV.ZERO);

export const options = {
  discardResponseBodies: true,
  noConnectionReuse: true,
  systemTags: [],
  // Each request that is waiting holds a client, so there must be more clients than the longest queue.
  scenarios: { load: { executor: "shared-iterations", vus: 2000, iterations: dueTimes.length, maxDuration: "15m" } },
};

export default function () {
  const due = dueTimes[execution.scenario.iterationInTest];
  sleep(Math.max(due - now(), 0));
  const sent = now();
  const { status } = http.get(__ENV.URL, { timeout: "120s" });
  console.log([due.toFixed(3), sent.toFixed(3), now().toFixed(3), status].join(","));
}
