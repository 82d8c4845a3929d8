"""The part of a run's report that covers each steady phase: its latency, and where that comes from."""

from collections.abc import Callable, Iterator, Sequence
from math import isnan

from aimd_lab.analysis import Analysis, Phase, WorkerResult
from aimd_lab.analysis.wording import counted, duration, milliseconds, number, percent
from aimd_lab.report import run_tables
from aimd_lab.report.document import Block, NoteList, Plot, Section, Tiles, TitledTable
from aimd_lab.report.ledger_plots import waterfall
from aimd_lab.report.tables import Table
from aimd_lab.report.verdict import LATENCY_MEANS, against_expected, expected_range

_MOST_WORKERS = 16
_TERMS_MEAN = {
    "formula": "The paper's formula is Little's law, with requests treated as a fluid.",
    "fcfs_batch_queue": "The batch queue adds to it because all workers share it, first come, first served.",
    "whole_requests": "Whole requests add to it because a real request cannot be split.",
    "batch_queue": "The two waits and the service come from replaying the recorded rates with no overhead.",
    "real_work": "Real work is half of a job's measured time, less the half that γ alone would give.",
    "redis": "Late timers and the trip through Redis are overhead, which the services measure themselves.",
}


def phases_table(analysis: Analysis) -> Iterator[Block]:
    phases = analysis.phases
    if len(phases) > 1:
        yield run_tables.phase_table(phases)
    if analysis.verdict.kind == "faulty" or (len(phases) > 1 and analysis.verdict.kind != "not-applicable"):
        caveats = [f"From {p.start_s:,.0f} s: {' '.join(p.caveats)}" for p in phases if p.caveats]
        yield NoteList("Where the paper's model does not apply", caveats)


def latency_sections(analysis: Analysis, *, with_waterfall: bool) -> Iterator[Block]:
    """With several phases, each is folded away under its own heading."""
    for phase in (phase for phase in analysis.phases if phase.latency.requests):
        plots = waterfall_plot(phase) if with_waterfall else []
        if phase is not analysis.steady:
            plots = [plot._replace(title=f"{plot.title}, from {phase.start_s:,.0f} s") for plot in plots]
        blocks = [_tiles(phase), *plots, *_tables(phase)]
        if len(analysis.phases) == 1:
            yield from blocks
            continue
        heading = (
            f"The phase from {phase.start_s:,.0f} to {phase.end_s:,.0f} s: "
            f"{counted(len(phase.workers), 'worker')} at {number(phase.arrival_rate)} requests a second"
        )
        yield Section(heading, blocks, folded=True)


def waterfall_plot(phase: Phase) -> list[Plot]:
    """Empty if the records allow no account of the latency."""
    if not phase.ledger.terms_s:
        return []
    caption = f"Mean latency of all workers, {run_tables.window_of(phase)}."
    if "formula" in phase.ledger.terms_s:
        caption += " The formula treats requests as a fluid, and each bar under it adds what that leaves out."
    elif not isnan(phase.latency.formula_s):
        caption += " The paper's formula does not hold for this run, so it is no part of the sum."
    return [Plot("Where the latency comes from", waterfall(phase.latency, phase.ledger), caption)]


def _tiles(phase: Phase) -> Tiles:
    latency = phase.latency
    interval = "" if isnan(latency.interval_s) else f"± {milliseconds(latency.interval_s)} ms, "
    figures = [
        ("Mean latency", duration(latency.measured_s), f"{interval}to the middle of service"),
        ("Mean response time", duration(latency.sojourn_s), "to the end of service"),
    ]
    if not isnan(latency.formula_s):
        figures.append(
            ("Paper's formula", duration(latency.formula_s), f"measured is {percent(latency.formula_error)}")
        )
    if phase.expected_s:
        figures.append(
            (
                "Settings predict",
                expected_range(phase),
                f"measured is {against_expected(phase)} that",
            )
        )
    if phase.cycles:
        against = f"T* is {duration(phase.predicted_period_s)}; {percent(phase.period_error)}"
        figures.append(
            ("Mean cycle T", duration(phase.period_s), "" if isnan(phase.period_error) else against)
        )
    figures.append(("Arrival rate λ", number(phase.arrival_rate), "requests a second"))
    return Tiles(f"After the warm-up, {run_tables.window_of(phase)}", figures)


def _tables(phase: Phase) -> Iterator[Block]:
    terms = " ".join(text for term, text in _TERMS_MEAN.items() if term in phase.ledger.terms_s)
    notes = [
        f"{LATENCY_MEANS} Both are means, and ± is a 95% interval.",
        f"{terms} Explained is the sum of these terms, none of which is fitted.".strip(),
    ]
    if not isnan(phase.littles_law.error):
        notes.append(run_tables.littles_law(phase.littles_law))
    yield from _by_worker(
        phase,
        "The ledger: each worker's latency, term by term (ms)",
        lambda workers: run_tables.ledger_table(phase, workers),
        notes,
    )
    yield from _by_worker(
        phase,
        "The spread of latency (ms)",
        lambda workers: run_tables.spread_table(phase, workers),
        ["Waiting ends when service starts."],
    )
    if not isnan(phase.predicted_period_s):
        note = (
            "u*, the queue's bound and the range of latency follow from α, β and the measured λ alone. Under "
            "the paper's law a queue never stops swinging, so latency may settle anywhere in its range. "
            "Saturated is the share of the time in which a limit held the worker back."
        )
        yield from _by_worker(phase, "Admission rates (requests a second)", run_tables.rate_table, [note])


def _by_worker(
    phase: Phase, heading: str, table: Callable[[Sequence[WorkerResult]], Table], notes: Sequence[str]
) -> Iterator[Block]:
    """Of many workers, a few are shown and the full table is folded away."""
    most = _MOST_WORKERS if len(phase.workers) <= _MOST_WORKERS else _MOST_WORKERS // 2
    shown = run_tables.workers_to_show(phase, most)
    yield TitledTable(heading, table(shown), notes)
    if len(shown) < len(phase.workers):
        which = "with the most unexplained" if phase.ledger.interval_s > 5e-5 else "slowest"
        summary = f"Those are the {len(shown)} {which}. Show all {len(phase.workers):,} workers."
        yield Section(summary, [TitledTable("", table(phase.workers))], folded=True)
