"""The table of live accuracy in docs/figures.md, with a row for each run that the benchmark has made."""

from aimd_lab.analysis import Analysis
from aimd_lab.analysis.wording import percent

_HEADINGS = (
    "case",
    "measured",
    "formula",
    "whole requests",
    "overhead",
    "unexplained",
    "at the furthest worker",
    "verdict",
)
_rows: list[list[str]] = []


def add_row(case: str, analysis: Analysis) -> None:
    phase = analysis.steady
    terms = phase.ledger.terms_s
    measured = _rounded_ms(phase.latency.measured_s)
    formula = _rounded_ms(phase.latency.formula_s)
    overhead = _rounded_ms(terms.get("late_timers", 0.0) + terms.get("redis", 0.0))
    unexplained = _rounded_ms(phase.ledger.unexplained_s)
    # This term is the replay less the formula. Taking it from the rounded figures makes the row add up.
    whole_requests = measured - formula - overhead - unexplained
    furthest = max(phase.workers, key=lambda worker: abs(worker.ledger.unexplained_s))
    left_s = furthest.ledger.unexplained_s
    _rows.append(
        [
            case,
            f"{measured:.1f}",
            f"{formula:.1f}",
            *map(_signed, (whole_requests, overhead, unexplained)),
            f"{_signed(1000 * left_s)} ({percent(left_s / furthest.latency.measured_s)})",
            analysis.verdict.kind,
        ]
    )


def print_rows() -> None:
    if _rows:
        print(f"### All runs, in ms\n\n| {' | '.join(_HEADINGS)} |\n{'|---' * len(_HEADINGS)}|")
        print("".join(f"| {' | '.join(row)} |\n" for row in _rows))


def _rounded_ms(seconds: float) -> float:
    return round(1000 * seconds, 1)


def _signed(value: float) -> str:
    return f"{value:+z.1f}".replace("-", "−")
