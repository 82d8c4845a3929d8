// The three checks. The reason for a "no" is also shown near the top of the page.

import { byId, setText } from "./dom.js";

const QUESTIONS = ["laws", "formula", "machine"];
const NONE = { passed: null, summary: "Only the leading dispatcher has a verdict.", detail: "" };

export function showVerdict(verdict, leadsWithFormula) {
  const answers = Object.fromEntries((verdict?.answers ?? []).map((answer) => [answer.question, answer]));
  for (const question of QUESTIONS) {
    const { passed, summary, detail } = answers[question] ?? NONE;
    const mark = byId(`${question}-answer`);
    setText(mark, passed === null ? "not judged" : passed ? "yes" : "no");
    // Under an autoscaler or overload, green would say that all is well while requests wait for seconds.
    mark.classList.toggle("met", passed === true && leadsWithFormula);
    mark.classList.toggle("missed", passed === false);
    setText(byId(`${question}-why`), `${summary} ${detail}`);
  }
  // A broken law or a machine that fell behind may be why the formula is off, so they come first.
  const failure = [answers.laws, answers.machine, answers.formula].find((answer) => answer?.passed === false);
  setText(byId("verdict-failure"), failure ? `A check failed in the last 30 s. ${failure.summary}` : "");
  byId("verdict-failure").hidden = !failure;
}
