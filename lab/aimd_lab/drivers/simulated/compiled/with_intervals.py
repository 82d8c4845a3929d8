"""A compiled run that keeps figures for each interval, so that its memory does not grow with the requests."""

from collections.abc import Callable, Iterable
from math import ceil

import numpy as np

from aimd_lab.analysis.replicas import replica_seconds_between, timeline_rows
from aimd_lab.drivers.simulated.compiled.cluster import Block, CompiledCluster
from aimd_lab.drivers.simulated.compiled.driving import drive
from aimd_lab.drivers.simulated.compiled.tally import Tally
from aimd_lab.runs.long_run import BacklogTooLong, Intervals, LongRun
from aimd_lab.runs.run import Cycles, Floats, Requests
from aimd_shared.scenario import Scenario

MOST_HELD = 8_300_000
"""From the oldest unfinished request to the newest. Each takes 64 bytes."""
_MOST_HISTOGRAMS = 48


def simulate_with_intervals(
    scenario: Scenario,
    blocks: Iterable[Block],
    draw: Callable[[int], Floats],
    *,
    give_up_at: float,
    interval_s: float,
    target_s: float,
    every_histogram: bool,
    on_intervals: Callable[[Intervals], object] | None,
    on_progress: Callable[[float], object],
) -> LongRun:
    def before_block(now: float, held: int) -> None:
        if held > MOST_HELD:
            raise BacklogTooLong(
                f"the replicas cannot keep up: {now / 3600:,.1f} hours into the run, the oldest waiting "
                f"request has {held:,} behind it. Allow more replicas, lower the load, or let requests "
                "expire with [client] timeout"
            )
        on_progress(now)

    group = 1 if every_histogram else ceil(scenario.duration / interval_s / _MOST_HISTOGRAMS)
    tally = Tally(scenario, interval_s, target_s, group, on_intervals)
    cluster = CompiledCluster(scenario, blocks, draw, tally.add, before_block)
    driven = drive(scenario, cluster, give_up_at)
    rows = driven.replicas if scenario.scaling else timeline_rows(scenario)
    intervals, histograms = tally.close(
        replica_seconds_between(rows, rows.wanted + rows.draining, tally.edges)
    )
    used = [life for life in driven.lifetimes if life.admitted]
    ends = np.array([driven.closed_at if life.stopped_at is None else life.stopped_at for life in used])
    serving_s = float((ends - [life.first_admitted_at for life in used]).sum())
    return LongRun(
        mode="simulated",
        scenario=scenario,
        duration_s=scenario.duration,
        requests=Requests.from_rows(),
        cycles=Cycles.from_rows(),
        admission=scenario.admission,
        allocation=scenario.allocation,
        recorded_traits=scenario.traits(),
        serving="service",
        replicas=driven.replicas,
        intervals=intervals,
        interval_s=interval_s,
        target_s=target_s,
        histograms=histograms,
        histogram_s=group * interval_s,
        totals=tally.totals(serving_s=serving_s, rate_changes=len(used)),
        last_ended_at=cluster.last_ended_at,
    )
