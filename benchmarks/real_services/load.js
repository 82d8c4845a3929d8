// Poisson arrivals to replicas picked at random. k6's own arrival-rate executors space requests evenly.
// With no SCHEDULE, 24 clients instead send as fast as they are answered, which measures the capacity.
import http from "k6/http";
import execution from "k6/execution";
import { sleep } from "k6";
import { SharedArray } from "k6/data";

const urls = __ENV.URLS.split(",");
const dueTimes = __ENV.SCHEDULE && new SharedArray("due", () => JSON.parse(open(__ENV.SCHEDULE)));

export const options = {
  discardResponseBodies: true,
  systemTags: ["status"],
  scenarios: {
    load: dueTimes
      ? { executor: "shared-iterations", vus: Math.min(250, dueTimes.length), iterations: dueTimes.length, maxDuration: "30m" }
      : { executor: "constant-vus", vus: 24, duration: `${__ENV.SECONDS}s` },
  },
};

export default function () {
  if (dueTimes) {
    const elapsed = (Date.now() - execution.scenario.startTime) / 1000;
    sleep(Math.max(dueTimes[execution.scenario.iterationInTest] - elapsed, 0));
  }
  http.get(urls[Math.floor(Math.random() * urls.length)]);
}
