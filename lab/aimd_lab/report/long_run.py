"""The parts of a long run's report that come from its intervals."""

from collections.abc import Iterator

from aimd_lab.analysis.clock import RunClock
from aimd_lab.analysis.long_run import LongAnalysis
from aimd_lab.analysis.wording import counted, duration, number, share
from aimd_lab.report.document import Block, PlotGrid, TitledTable
from aimd_lab.report.long_run_plots import IntervalPlots
from aimd_lab.report.tables import Table
from aimd_lab.runs.long_run import LongRun


def over_target_sentence(run: LongRun, analysis: LongAnalysis) -> str:
    """A whole run's p99 hides a bad hour, so this counts the intervals that had a bad one."""
    intervals, target = counted(len(run.intervals), run.unit), duration(run.target_s)
    if run.scenario and run.scenario.client and run.scenario.client.timeout == run.target_s:
        target = f"the client's time-out of {target}"
    elif run.required.get("p99") != run.target_s:
        target += " (--require p99=… sets another time)"
    if not (over := analysis.intervals_over_target):
        return f"In each of the run's {intervals}, at least 99% of requests were answered within {target}."
    late = share(int(run.intervals.late.sum()) / analysis.outcomes.total)
    return (
        f"In {over:,} of the run's {intervals}, over 1% of requests were not answered within {target}. "
        f"Over the whole run, {late} were not."
    )


def worst_intervals_table(run: LongRun, analysis: LongAnalysis) -> TitledTable:
    clock = RunClock.of(run)
    headings = ["Began (UTC)" if clock.has_dates else "Began at", "Requests a second", "Replicas", "p99"]
    headings += ["Slowest", f"Not within {duration(run.target_s)}"]
    rows = [
        [
            clock.brief(each.start_s),
            number(each.requests / (each.end_s - each.start_s)),
            number(each.replicas),
            duration(each.p99_s),
            duration(each.max_s),
            share(each.late / each.requests),
        ]
        for each in analysis.worst_intervals
    ]
    note = f"Those near a listed one are left out. intervals.csv has every {run.unit}."
    return TitledTable(f"The worst {run.unit}s", Table(headings, rows), [note])


def interval_blocks(run: LongRun, analysis: LongAnalysis) -> Iterator[Block]:
    """The pictures of the whole run, and then its worst moments."""
    plots = IntervalPlots.of_whole_run(run, analysis)
    yield PlotGrid("", [plots.response_time(), plots.replicas(), plots.load(), plots.lateness()])
    if analysis.worst_intervals:
        yield worst_intervals_table(run, analysis)
    if near := plots.around_the_worst():
        where = f"around the worst {run.unit}"
        yield PlotGrid("", [near.response_time(f"Response time {where}"), near.replicas(f"Replicas {where}")])
