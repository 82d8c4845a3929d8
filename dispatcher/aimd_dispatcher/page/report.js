// The report button: the dispatcher has the report written, and says where it is.

import { post } from "./api.js";
import { byId, isUsable, node, setUsable, tell } from "./dom.js";

const TIMEOUT_MS = 130_000;

export async function report() {
  const [button, outcome] = [byId("report"), byId("report-outcome")];
  if (!isUsable(button)) return;
  setUsable(button, false);
  tell(outcome, "Writing the report on the last minute…");
  try {
    const { url } = await post("report", {}, TIMEOUT_MS);
    const open = node("a", { href: url, target: "_blank" }, "Open the report");
    outcome.replaceChildren(open, " or ", node("a", { href: url, download: "report.html" }, "save it"), ". The next one replaces it.");
    if (document.activeElement === button) open.focus();
  } catch (error) {
    tell(outcome, error.message, true);
  }
  setUsable(button, true);
}
