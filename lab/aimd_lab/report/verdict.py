"""A verdict as the terminal and the page both show it."""

from aimd_lab.analysis.results import Phase, Verdict
from aimd_lab.analysis.wording import duration, percent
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


def answers_table(verdict: Verdict) -> Table:
    """A row for each question. What the headline has said is not repeated."""
    rows = []
    for answer in verdict.answers:
        why = answer.detail or "See above." if answer.summary == verdict.headline else answer.text
        rows.append([_QUESTIONS[answer.question], _ANSWERS[answer.passed], why])
    return Table(["Question", "Answer", "Why"], rows, labels=3)


def expected_range(phase: Phase) -> str:
    assert phase.expected_s
    low_s, high_s = phase.expected_s
    low, high = duration(low_s), duration(high_s)
    if low == high:
        return high
    return f"{low.split()[0] if low.split()[1] == high.split()[1] else low} to {high}"


def against_expected(phase: Phase) -> str:
    """Where the measured latency is, beside what the settings alone predict."""
    assert phase.expected_s
    (low_s, high_s), measured_s = phase.expected_s, phase.latency.measured_s
    if measured_s > high_s:
        return f"{percent(measured_s / high_s - 1, signed=False)} above"
    if measured_s < low_s:
        return f"{percent(measured_s / low_s - 1, signed=False)} below"
    return "inside"
