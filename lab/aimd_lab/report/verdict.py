"""A verdict as the terminal and the page both show it."""

from aimd_lab.analysis.results import Phase, Verdict
from aimd_lab.analysis.wording import duration_range, percent
from aimd_lab.report.tables import Table

LATENCY_MEANS = (
    "Latency runs from arrival to the middle of service, as the paper's formula needs. "
    "Response time runs until the request has finished."
)
_QUESTIONS = {
    "laws": "Followed the paper's laws?",
    "formula": "Matches the formula?",
    "machine": "Machine kept up?",
}
_ANSWERS = {True: "Yes", False: "NO", None: "Not judged"}


def answers_table(verdict: Verdict, opening: str = "") -> Table:
    """A row for each question. What the report's `opening` has said is not repeated."""
    rows = []
    for answer in verdict.answers:
        why = answer.detail if answer.summary in opening and answer.detail else answer.text
        rows.append([_QUESTIONS[answer.question], _ANSWERS[answer.passed], why])
    return Table(["Question", "Answer", "Why"], rows, labels=3)


def expected_range(phase: Phase) -> str:
    assert phase.expected_s
    return duration_range(*phase.expected_s)


def against_expected(phase: Phase) -> str:
    """Where the measured latency is, beside what the settings alone predict."""
    assert phase.expected_s
    (low_s, high_s), measured_s = phase.expected_s, phase.latency.measured_s
    if measured_s > high_s:
        return f"{percent(measured_s / high_s - 1, signed=False)} above"
    if measured_s < low_s:
        return f"{percent(measured_s / low_s - 1, signed=False)} below"
    return "inside"
