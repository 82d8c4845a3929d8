"""A run's report.html: the verdict, then the evidence."""

from collections.abc import Callable, Iterator, Sequence
from math import isnan
from pathlib import Path

import plotly.graph_objects as go

from aimd_lab.analysis import Analysis, Phase, WorkerResult
from aimd_lab.analysis.wording import counted, duration, milliseconds, number, percent
from aimd_lab.report import page, run_tables
from aimd_lab.report.goodput import goodput_section
from aimd_lab.report.ledger_plots import waterfall
from aimd_lab.report.page import Html
from aimd_lab.report.prediction import prediction_sentence
from aimd_lab.report.run_plots import plot_blocks
from aimd_lab.report.scaling import scaling_section
from aimd_lab.report.tables import Table
from aimd_lab.report.utilization import utilization_line
from aimd_lab.report.verdict import LATENCY_MEANS, against_expected, answers_table, expected_range
from aimd_lab.runs.run import Run

_MOST_WORKERS = 16
_TITLES = {"live": "Live run", "simulated": "Simulated run", "measured": "Measured window"}
_FROM_FORMULA = (
    "The paper's formula is Little's law on a fluid. One shared batch queue and whole requests add to it; "
    "a replay of the run on ideal parts gives that. "
)
_FROM_REPLAY = "A replay of the run on ideal parts gives the waits in the two queues, and the service. "
_PROBED = "Late timers and the trip through Redis are measured overhead, from the services' own probes. "
_REAL_WORK = "Real work is half of each job's measured time, less the half service that γ alone would give. "


def write_run_page(run: Run, analysis: Analysis, path: Path) -> None:
    workers = len({worker.name for phase in analysis.phases for worker in phase.workers})
    subtitle = (
        f"{counted(analysis.outcomes.total, 'request')} in {run.duration_s:,.5g} s · "
        f"{counted(workers, 'worker')} · {run.admission} admission · {run.allocation} allocation"
    )
    if run.scenario and run.scenario.overload:
        subtitle += f" · overload policy {run.scenario.overload.policy}"
    if run.scenario:
        subtitle += f" · {run.scenario.load.kind} load · seed {run.scenario.seed}"
    page.write_page(path, f"AIMD testbed: {_TITLES[run.mode].lower()}", subtitle, _blocks(run, analysis))


def run_plots(run: Run, analysis: Analysis) -> dict[str, go.Figure]:
    return page.plots_in(lambda: _blocks(run, analysis))


def _blocks(run: Run, analysis: Analysis) -> Iterator[Html]:
    verdict, phases = analysis.verdict, analysis.phases
    yield page.notices("Read this first", analysis.warnings)
    if analysis.prediction:
        yield page.banner(prediction_sentence(analysis.prediction))
    yield page.banner(verdict.headline)
    if verdict.answers:
        yield page.table(answers_table(verdict))
    if analysis.utilization:
        yield page.paragraph(utilization_line(analysis.utilization))
    if analysis.overload:
        yield goodput_section(run, analysis.overload)
    if analysis.scaling:
        yield scaling_section(run, analysis.scaling)
    if len(phases) > 1 and analysis.steady.ledger.terms_s:
        yield _waterfall(analysis.steady)
    if len(phases) > 1:
        yield page.section(
            "Phases",
            page.paragraph(
                "The workers, the load or a policy changed. Each phase is predicted from its own."
            ),
            page.table(run_tables.phase_table(phases)),
            page.notices(
                "Where the fluid model does not apply",
                [f"From {p.start_s:,.0f} s: {' '.join(p.caveats)}" for p in phases if p.caveats],
            ),
        )
        for phase in phases:
            heading = f"{phase.start_s:,.0f} to {phase.end_s:,.0f} s: {counted(len(phase.workers), 'worker')}"
            yield page.folded(
                f"{heading} at {number(phase.arrival_rate)} requests a second",
                *_phase_blocks(phase),
            )
    else:
        if verdict.kind == "faulty":
            yield page.notices("The fluid model does not apply here", phases[0].caveats)
        yield from _phase_blocks(phases[0])
    if len(run.cycles):
        yield page.section("Plots", *plot_blocks(run, analysis))
    if analysis.cpu:
        cpu = analysis.cpu
        yield page.section(
            "CPU quota",
            page.paragraph(
                "In requests a second. Commanded is γ and delivered is work done, both while the worker had "
                f"a request; the last two columns cover the whole run. A new γ took "
                f"{duration(cpu.delay_p50_s)} to take effect at p50 and {duration(cpu.delay_p99_s)} at p99, "
                f"over {counted(cpu.actuations, 'change')}."
            ),
            page.table(run_tables.cpu_table(cpu)),
        )
    if not isnan(analysis.service.mean_s):
        yield _whole_run(run, analysis)
    if analysis.checks:
        rows = [
            [check.name, "passed" if check.passed else "FAILED", check.detail] for check in analysis.checks
        ]
        yield page.section("Checks", page.table(Table(["Check", "Result", "Found"], rows, labels=3)))


def _phase_blocks(phase: Phase) -> Iterator[Html]:
    if not phase.latency.requests:
        return
    yield page.tiles(_headline_figures(phase))
    if phase.ledger.terms_s:
        yield _waterfall(phase)
    terms = phase.ledger.terms_s
    note = _FROM_FORMULA if "formula" in terms else _FROM_REPLAY
    if "real_work" in terms:
        note += _REAL_WORK
    if "redis" in terms:
        note += _PROBED
    notes = [f"{LATENCY_MEANS} Both are means, and ± is a 95% interval.", f"{note}Nothing is fitted."]
    if not isnan(phase.littles_law.error):
        notes.append(run_tables.littles_law(phase.littles_law))
    yield page.section(
        "The ledger, in milliseconds",
        *_by_worker(phase, lambda workers: run_tables.ledger_table(phase, workers)),
        *map(page.paragraph, notes),
    )
    # With many workers, these tables would push the plots far down.
    aside = page.section if len(phase.workers) <= _MOST_WORKERS // 2 else page.folded
    yield aside(
        "The spread of latency, in milliseconds",
        *_by_worker(phase, lambda workers: run_tables.spread_table(phase, workers)),
        page.paragraph("Waiting ends when service starts. The percentiles are of latency."),
    )
    if not isnan(phase.predicted_period_s):
        yield aside(
            "Admission rates, in requests a second",
            *_by_worker(phase, run_tables.rate_table),
            page.paragraph(
                "u*, the queue bound and the latency band follow from α, β and the measured λ alone. Under "
                "the paper's law a queue swings for ever, so latency may settle anywhere in its band."
            ),
        )


def _waterfall(phase: Phase) -> Html:
    cycles = f", in {counted(phase.cycles, 'whole cycle')}" if phase.cycles else ""
    caption = f"All workers, from {phase.window_start_s:,.1f} to {phase.window_end_s:,.1f} s{cycles}."
    if not isnan(phase.latency.formula_s) and "formula" not in phase.ledger.terms_s:
        caption += " The formula does not hold for this run, so the sum starts from the replay."
    return page.plot("Where the latency comes from", waterfall(phase.latency, phase.ledger), caption)


def _headline_figures(phase: Phase) -> Iterator[tuple[str, str, str]]:
    latency = phase.latency
    interval = "" if isnan(latency.interval_s) else f"± {milliseconds(latency.interval_s)} ms, "
    measured = ("Measured latency", duration(latency.measured_s), f"{interval}to the middle of service")
    response = ("Response time", duration(latency.sojourn_s), "the mean, until finished")
    yield from (measured, response) if "formula" in phase.ledger.terms_s else (response, measured)
    if phase.expected_s:
        yield "Known beforehand", expected_range(phase), f"measured is {against_expected(phase)} that"
    for name, seconds, error in (
        ("Paper's formula", latency.formula_s, latency.formula_error),
        ("Explained by the ledger", phase.ledger.predicted_s, phase.ledger.error),
    ):
        if not isnan(seconds):
            yield name, duration(seconds), f"measured is {percent(error)}"
    if isnan(latency.formula_s):
        yield "Latency, p99", duration(latency.p99_s), f"p50 is {duration(latency.p50_s)}"
    if phase.cycles:
        against = f"T* is {duration(phase.predicted_period_s)}; {percent(phase.period_error)}"
        yield "Mean cycle", duration(phase.period_s), "" if isnan(phase.period_error) else against
        yield "Requests a cycle", number(phase.requests_per_worker_cycle), "per worker, on average"
    yield "Arrival rate", number(phase.arrival_rate), "requests a second"


def _by_worker(phase: Phase, table: Callable[[Sequence[WorkerResult]], Table]) -> Iterator[Html]:
    most = _MOST_WORKERS if len(phase.workers) <= _MOST_WORKERS else _MOST_WORKERS // 2
    shown = run_tables.workers_to_show(phase, most)
    yield page.table(table(shown))
    if len(shown) < len(phase.workers):
        which = "with the most unexplained" if phase.ledger.interval_s > 5e-5 else "slowest"
        yield page.folded(
            f"These are the {len(shown)} {which}. Show all {len(phase.workers):,} workers.",
            page.table(table(phase.workers)),
        )


def _whole_run(run: Run, analysis: Analysis) -> Html:
    service = analysis.service
    figures = [
        ("Response time, p50", duration(service.p50_s), f"mean {duration(service.mean_s)}"),
        ("Response time, p95", duration(service.p95_s), ""),
        ("Response time, p99", duration(service.p99_s), f"longest {duration(service.max_s)}"),
        ("Capacity", number(service.capacity), "∫Σγ dt over work served"),
        ("Rate changes", number(service.rate_changes_per_worker_s), "per worker per second"),
    ]
    if load := run.generator:
        figures.append(
            ("Generator lag, p99", duration(load.lag_p99_s), f"longest {duration(load.lag_max_s)}")
        )
    return page.section(
        "The whole run",
        page.tiles(figures),
        page.paragraph(
            "Warm-up and drain included. Here response time runs from when a request was scheduled to be "
            "sent, so a late generator cannot make it look better."
        ),
    )
