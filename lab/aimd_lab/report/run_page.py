"""A run's report: the answer, a picture of it, and then the evidence."""

from collections.abc import Iterator
from math import isnan
from pathlib import Path

from aimd_lab.analysis import Analysis
from aimd_lab.analysis.indexed import IndexedRun, index_run
from aimd_lab.analysis.long_run import LongAnalysis
from aimd_lab.analysis.results import CpuResult
from aimd_lab.analysis.wording import counted, duration, length, number
from aimd_lab.report import run_tables
from aimd_lab.report.document import (
    Block,
    Document,
    Paragraph,
    PlotGrid,
    Section,
    Tiles,
    TitledTable,
    write_document,
)
from aimd_lab.report.goodput import goodput_plots, goodput_tiles
from aimd_lab.report.long_run import interval_blocks
from aimd_lab.report.opening import is_about_overload, is_paper_run, run_findings, run_targets
from aimd_lab.report.paper import ABOUT_THE_PAPER
from aimd_lab.report.phase_sections import latency_sections, phases_table, waterfall_plot
from aimd_lab.report.response_plot import response_plot
from aimd_lab.report.run_plots import WorkerPlots
from aimd_lab.report.scaling import replicas_plot, scaling_blocks
from aimd_lab.report.tables import Table
from aimd_lab.report.utilization import utilization_line
from aimd_lab.report.verdict import answers_table
from aimd_lab.runs.folder import RUN_FILES
from aimd_lab.runs.long_run import LongRun
from aimd_lab.runs.run import Run

_TITLES = {"live": "live run", "simulated": "simulated run", "measured": "measured window"}


def write_run_page(run: Run, analysis: Analysis, path: Path) -> None:
    write_document(run_document(run, analysis), path, RUN_FILES.kind)


def run_document(run: Run, analysis: Analysis) -> Document:
    return Document(
        title=f"AIMD testbed: {_TITLES[run.mode]}",
        subtitle=_conditions(run, analysis),
        findings=run_findings(run, analysis),
        targets=run_targets(run, analysis),
        warnings=analysis.warnings,
        summary=[run_tables.whole_run_table(run, analysis)],
        body=[*_blocks(run, analysis), *_cpu_quota(analysis.cpu), *_checks(analysis)],
    )


def _blocks(run: Run, analysis: Analysis) -> Iterator[Block]:
    if isinstance(run, LongRun) and isinstance(analysis, LongAnalysis):
        yield from interval_blocks(run, analysis)
        yield from _whole_run(run, analysis)
    elif is_paper_run(run, analysis):
        yield from _paper_blocks(index_run(run), analysis)
    else:
        yield from _clients_blocks(index_run(run), analysis)


def _conditions(run: Run, analysis: Analysis) -> str:
    scenario = run.scenario
    parts = [f"{counted(analysis.outcomes.total, 'request')} in {length(run.duration_s)}"]
    if scenario:
        parts.append(f"{scenario.load.kind} load")
    if analysis.scaling and analysis.scaling.policy:
        parts.append(f"autoscaler: {analysis.scaling.policy}")
    else:
        workers = {worker.name for phase in analysis.phases for worker in phase.workers}
        count = len(scenario.initial_workers()) if scenario and not analysis.phases else len(workers)
        parts.append(counted(count, "replica" if analysis.utilization else "worker"))
    if run.traits.allocation.paces:
        parts += [f"admission policy: {run.admission}", f"service-rate policy: {run.allocation}"]
    else:
        parts.append(f"load balancer: {run.admission}")
    if scenario and scenario.overload:
        parts.append(f"overload policy: {scenario.overload.policy}")
    if scenario:
        parts.append(f"seed {scenario.seed}")
    return " · ".join(parts)


def _paper_blocks(records: IndexedRun, analysis: Analysis) -> Iterator[Block]:
    """For a run that tests the paper's formula."""
    run = records.run
    plots = WorkerPlots(records, analysis)
    response = response_plot(records, analysis)
    has_phases = len(analysis.phases) > 1
    lead = response if has_phases else waterfall_plot(analysis.steady) or response
    yield PlotGrid("", [*lead, ABOUT_THE_PAPER])
    if plots.workers:
        yield Section("The paper's six figures", [Paragraph(plots.note), PlotGrid("", plots.of_the_paper())])
    if analysis.verdict.answers:
        yield TitledTable("Did the run match the paper?", answers_table(analysis.verdict))
    yield from phases_table(analysis)
    yield from latency_sections(analysis, with_waterfall=has_phases)
    more = [*([] if lead is response else response), *plots.load(), *plots.by_worker()]
    if analysis.scaling:
        more.append(replicas_plot(run, analysis.scaling))
    yield PlotGrid("More plots", more)
    yield from _whole_run(run, analysis)


def _clients_blocks(records: IndexedRun, analysis: Analysis) -> Iterator[Block]:
    """For a run that asks what clients got, and what that cost."""
    run = records.run
    plots = WorkerPlots(records, analysis)
    pictures = response_plot(records, analysis)
    if analysis.scaling:
        pictures.append(replicas_plot(run, analysis.scaling))
    if analysis.overload:
        goodput = goodput_plots(records, analysis.overload)
        pictures = goodput + pictures if is_about_overload(run, analysis) else pictures + goodput
    # The load fills the grid's last row if that has room, and otherwise goes with the details.
    load_is_shown = len(pictures) % 2 == 1
    if load_is_shown:
        pictures += plots.load()
    yield PlotGrid("", pictures)
    yield from _whole_run(run, analysis)
    yield from phases_table(analysis)

    details: list[Block] = []
    if plots.workers:
        each = [*plots.of_the_paper(), *([] if load_is_shown else plots.load()), *plots.by_worker()]
        blocks: list[Block] = [ABOUT_THE_PAPER, Paragraph(plots.note), PlotGrid("", each)]
        details.append(Section("Each worker's rates and queue, as the paper draws them", blocks, folded=True))
    if sections := list(latency_sections(analysis, with_waterfall=True)):
        details.append(Section("Where the time goes, worker by worker", sections, folded=True))
    if analysis.verdict.answers:
        table = TitledTable("", answers_table(analysis.verdict))
        heading = "The run against the paper's model, and whether the machine kept up"
        details.append(Section(heading, [table], folded=not analysis.verdict.failed))
    if details:
        yield Section("Details", details)


def _whole_run(run: Run, analysis: Analysis) -> Iterator[Block]:
    service = analysis.service
    if analysis.overload:
        yield goodput_tiles(analysis.overload)
    if not isnan(service.mean_s):
        figures = [
            ("Median response time", duration(service.p50_s), f"the mean is {duration(service.mean_s)}"),
            ("p95 response time", duration(service.p95_s), "1 in 20 took longer"),
            ("p99 response time", duration(service.p99_s), f"the slowest took {duration(service.max_s)}"),
        ]
        if run.traits.allocation.paces:
            figures.append(("Capacity paid for", f"{number(service.capacity)} ×", "the work that was served"))
        if run.traits.allocation.paces and not run.traits.allocation.fixed_rate:
            changes = number(service.rate_changes_per_worker_s)
            figures.append(("Changes of service rate", changes, "per worker per second"))
        if load := run.generator:
            figures.append(("Load generator's lag", duration(load.lag_p99_s), "at p99"))
        notes = [utilization_line(analysis.utilization)] if analysis.utilization else []
        notes.append(
            "Response time runs from when a request was due to be sent until it has finished, "
            "so a late load generator cannot make it look better."
        )
        yield Tiles("The whole run, warm-up included", figures, notes)
    if analysis.scaling:
        yield from scaling_blocks(run, analysis.scaling)


def _cpu_quota(cpu: CpuResult | None) -> Iterator[Block]:
    if cpu:
        delay = (
            f"A new service rate γ took {duration(cpu.delay_p50_s)} to take effect at the median and "
            f"{duration(cpu.delay_p99_s)} at p99, over {counted(cpu.actuations, 'change')}."
        )
        yield Section("CPU quota", [Paragraph(delay), *run_tables.cpu_tables(cpu)])


def _checks(analysis: Analysis) -> Iterator[Block]:
    rows = [[check.name, "passed" if check.passed else "FAILED", check.detail] for check in analysis.checks]
    if rows:
        yield TitledTable("Checks of the records", Table(["Check", "Result", "Found"], rows, labels=3))
