// What the model expects now, and of the change that is about to be made.

import { byId, milliseconds, node, number, seconds, setText } from "./dom.js";

function band([low, high]) {
  if (low === high) return milliseconds(low);
  const digits = high < 100 ? 1 : 0;
  return high < 1 ? `${number(low * 1000)}–${number(high * 1000)} ms` : `${number(low, digits)}–${number(high, digits)} s`;
}

const ROWS = {
  "Cycle T*": ({ period_s: period }) => seconds(period),
  "Mean latency": ({ latency_band_s: ends }) => (ends ? band(ends) : "–"),
  "Service adds up to": ({ half_service_s: added }) => milliseconds(added),
  "Requests per worker per cycle": ({ requests_per_worker_per_cycle: count }) => number(count, count < 100 ? 1 : 0),
};

const rows = Object.entries(ROWS).map(([label, read]) => {
  const cells = [node("td", {}, "–"), node("td")];
  byId("expectation").tBodies[0].append(node("tr", {}, node("th", { scope: "row" }, label), ...cells));
  return { read, cells };
});

export function showExpectation({ now, then }) {
  for (const { read, cells } of rows) {
    if (now) setText(cells[0], read(now));
    setText(cells[1], then ? read(then) : "");
  }
  setText(byId("caveats"), (then ?? now)?.caveats.join(" ") ?? "");
}
