"""Simulated runs, and ways to bend them into what a live cluster records."""

from dataclasses import replace
from functools import cache

import numpy as np

from aimd_lab.api import paper_example, simulate


def simulated(**changes):
    return simulate(paper_example().with_changes(**changes))


@cache
def paper_run():
    return simulated()


def equal_workers(count, **more):
    return [{"alpha": 10, "beta": 0.5, "count": count, **more}]


def with_requests(run, **columns):
    return replace(run, requests=replace(run.requests, **columns))


def renamed(run, names):
    def rename(table):
        return replace(table, worker=np.array([names.get(n, n) for n in table.worker], dtype=object))

    return replace(run, requests=rename(run.requests), cycles=rename(run.cycles), rates=rename(run.rates))


def measured_window(run, start, end):
    """What `aimd measure` would record: the requests and cycles that ended between start and end."""
    requests = run.requests.select((run.requests.finished >= start) & (run.requests.finished < end))
    ends = run.cycles.start + run.cycles.period
    cycles = run.cycles.select((ends >= start) & (ends < end))
    rates = run.rates.select((run.rates.time >= start) & (run.rates.time < end))
    probes = run.probes.select((run.probes.start >= start) & (run.probes.start < end))
    stamps = ("arrived", "admitted", "started", "finished")
    shifted = {name: getattr(requests, name) - start for name in stamps}
    return replace(
        run,
        mode="measured",
        scenario=None,
        duration_s=end - start,
        requests=replace(requests, scheduled=np.full(len(requests), np.nan), **shifted),
        cycles=replace(cycles, start=cycles.start - start),
        rates=replace(rates, time=rates.time - start),
        probes=replace(probes, start=probes.start - start),
    )
