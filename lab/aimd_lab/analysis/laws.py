"""Feeds a finished run to the check of the paper's laws."""

from math import inf

import numpy as np

from aimd_lab.analysis.indexed import IndexedRun
from aimd_lab.analysis.replayed import as_records, overhead_of, with_ramps
from aimd_lab.analysis.statistics import split
from aimd_lab.runs.run import Cycles
from aimd_shared.model.breaches import Tallies
from aimd_shared.model.laws import WorkerLaws, by_cycle, check_clearance
from aimd_shared.records import CycleRecord


def check_laws(records: IndexedRun) -> Tallies:
    """Every cycle that ran under the paper's admission is checked, warm-up and drain included."""
    tallies = Tallies()
    for start, end, period in records.by_policy():
        if period.traits.admission.follows_paper:
            _check_period(period, start, end, tallies)
    return tallies


def _check_period(records: IndexedRun, start: float, end: float, tallies: Tallies) -> None:
    run, rows = records.run, records.cycles
    checked = (rows.start >= start) & (rows.start + rows.period <= end)
    checked &= np.isfinite(rows.u + rows.alpha + rows.beta + rows.gamma + rows.w) & (rows.alpha > 0)
    if np.isfinite(rows.start_rate).any():
        checked &= np.isfinite(rows.start_rate)
    else:
        # An older folder's ramps can be rebuilt only where they are straight.
        checked &= (rows.saturated == 0) & (rows.u_av > 0) & (rows.u != rows.u_av)
        rows = _without_limits(with_ramps(rows))
    dispatcher = overhead_of(run.probes.select(run.probes.worker == ""))
    tables = records.cycle_worker, records.workers_of(run.rates), records.workers_of(run.probes)
    groups = (split(numbers, len(records.names)) for numbers in tables)
    for name, own, rates, probes in zip(records.names, *groups, strict=True):
        laws = WorkerLaws(live=run.mode != "simulated")
        rates = rates[np.argsort(run.rates.time[rates], kind="stable")]
        laws.add_rates(zip(run.rates.time[rates].tolist(), run.rates.gamma[rates].tolist(), strict=True))
        link = overhead_of(run.probes.select(probes))
        laws.check(
            as_records(rows, own[checked[own]], CycleRecord),
            records.traits.allocation.law,
            records.setup_of(name),
            dispatcher.lateness_s + dispatcher.transit_s + link.transit_s,
            tallies,
        )
    # An older recording of a cluster does not say how long the guard was.
    guard_s = records.traits.admission.guard_s if run.scenario or run.recorded_traits else inf
    in_order = np.flatnonzero(checked)[np.argsort(rows.start[checked], kind="stable")]
    admissions = np.sort(records.requests.admitted[records.offered])
    admissions = admissions[np.isfinite(admissions)]
    for cycle in by_cycle(as_records(rows, in_order, CycleRecord)):
        check_clearance(cycle, admissions.data, guard_s, dispatcher, tallies)


def _without_limits(rows: Cycles) -> Cycles:
    return rows.with_columns(limit=np.full(len(rows), np.nan))
