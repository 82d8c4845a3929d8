// The verdict's three answers. The reason for a "no" always shows, and the other reasons unfold.

import { byId, setText } from "./dom.js";

const QUESTIONS = ["laws", "formula", "machine"];
const NONE = { passed: null, summary: "Only the leading dispatcher has a verdict.", detail: "" };

export function showVerdict(verdict) {
  const answers = Object.fromEntries((verdict?.answers ?? []).map((answer) => [answer.question, answer]));
  for (const question of QUESTIONS) {
    const { passed, summary, detail } = answers[question] ?? NONE;
    const mark = byId(`${question}-answer`);
    setText(mark, passed === null ? "not judged" : passed ? "yes" : "no");
    mark.classList.toggle("passed", passed === true);
    mark.classList.toggle("failed", passed === false);
    setText(byId(`${question}-why`), `${summary} ${detail}`);
  }
  // A broken law or a machine that fell behind may be why the formula is off, so they come first.
  const failure = [answers.laws, answers.machine, answers.formula].find((answer) => answer?.passed === false);
  setText(byId("verdict-failure"), failure?.summary ?? "");
  byId("verdict-failure").hidden = !failure;
}
