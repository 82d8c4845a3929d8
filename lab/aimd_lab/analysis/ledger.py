"""Averages the ledger's terms over a window, and checks Little's law. docs/model.md has the method."""

from dataclasses import replace
from functools import reduce
from math import nan

import numpy as np

from aimd_lab.analysis.indexed import IndexedRun, Mask
from aimd_lab.analysis.replayed import Replayed, overhead_of
from aimd_lab.analysis.results import Latency, Ledger, LittlesLaw, Phase
from aimd_lab.analysis.statistics import Cells, means, ratio, split
from aimd_lab.analysis.window import Window
from aimd_lab.runs.run import Floats, Probes
from aimd_shared.model.ledger import QUEUED_S, can_replay
from aimd_shared.model.overhead import overhead_terms

_KNOWN_SHARE = 0.98
"""With a prediction for fewer of its requests than this, a worker has no ledger."""


def ledgers(
    records: IndexedRun,
    replayed: Replayed,
    window: Window,
    chosen: Mask,
    cells: Cells,
    latencies: list[Latency],
) -> list[Ledger]:
    """A ledger for each of `latencies`, which holds each worker's and then that of all workers together."""
    parts = {name: column[chosen] for name, column in replayed._asdict().items()}
    bunching = parts.pop("bunching")
    if not any(records.setup_of(name).real_work for name in records.names):
        del parts["real_work"]
    elif not records.traits.allocation.paces:
        del parts["service"]
    probes, share = _overlapping(records.run.probes, window)
    if not can_replay(records.traits.admission):
        # A user's policy cannot be replayed, so its batch wait is Little's law on the sampled queue.
        parts["batch_queue"] += ratio((probes.batch_queue * probes.period * share).sum(), chosen.sum())
    if probes.trips.any():
        queued = means(cells.group, parts["worker_queue"] > QUEUED_S, cells.groups)
        dispatcher = overhead_of(probes.select(probes.worker == ""))
        probes_by_worker = split(records.workers_of(probes), cells.groups)
        added = [
            overhead_terms(dispatcher, overhead_of(probes.select(rows)), queued_share)
            for rows, queued_share in zip(probes_by_worker, queued, strict=True)
        ]
        parts["late_timers"], parts["redis"] = np.array(added).reshape(-1, 2)[cells.group].T
        parts["redis"] = parts["redis"] + bunching
    served, predicted = records.requests.view(chosen), reduce(np.add, parts.values())
    residual = (served.started + served.finished) / 2 - served.arrived - predicted
    known = np.isfinite(predicted)
    del predicted, bunching
    # Indexing by a slice saves a copy of each column.
    kept = slice(None) if known.all() else known
    found: list[tuple[dict[str, float], float]] = []
    for everyone in (cells, cells.merged()):
        of = Cells(everyone.group[kept], everyone.batch[kept], everyone.groups)
        covered = means(everyone.group, known, of.groups) >= _KNOWN_SHARE
        columns = np.transpose([means(of.group, part[kept], of.groups) for part in parts.values()]).tolist()
        terms = [
            dict(zip(parts, own, strict=True)) if ok else {} for own, ok in zip(columns, covered, strict=True)
        ]
        found += zip(terms, of.intervals(residual[kept]).tolist(), strict=True)
    return [_ledger(*own, latency) for own, latency in zip(found, latencies, strict=True)]


def starting_from_formula(phase: Phase) -> Phase:
    """The same sums, with the replay's three terms shown as the formula and what the replay adds to it."""

    def regrouped(ledger: Ledger, latency: Latency) -> Ledger:
        if not (ledger.terms_s and latency.formula_s >= 0):
            return ledger
        others = dict(ledger.terms_s)
        ideal_s = sum(others.pop(name) for name in ("batch_queue", "worker_queue", "service"))
        fcfs_s = latency.fcfs_s if latency.fcfs_s >= 0 else latency.formula_s
        terms = {
            "formula": latency.formula_s,
            "fcfs_batch_queue": fcfs_s - latency.formula_s,
            "whole_requests": ideal_s - fcfs_s,
        }
        return _ledger(terms | others, ledger.interval_s, latency)

    workers = tuple(replace(own, ledger=regrouped(own.ledger, own.latency)) for own in phase.workers)
    return replace(phase, workers=workers, ledger=regrouped(phase.ledger, phase.latency))


def _ledger(terms: dict[str, float], interval_s: float, latency: Latency) -> Ledger:
    predicted_s = sum(terms.values()) if terms else nan
    return Ledger(terms, predicted_s, latency.measured_s - predicted_s, interval_s)


def littles_law(records: IndexedRun, window: Window) -> LittlesLaw:
    """L comes from the probes alone, and λW from the request records alone."""
    requests, start, end = records.requests, window.starts[0], window.ends[-1]
    probes, share = _overlapping(records.run.probes, window)
    # A request on its way from Redis to a worker is in neither queue.
    on_the_way_s = probes.transit * (probes.worker != "")
    sampled_s = (share * ((probes.batch_queue + probes.worker_queue) * probes.period + on_the_way_s)).sum()
    arrived = requests.arrived[accepted := np.isfinite(requests.arrived)]
    left = np.nan_to_num(requests.finished[accepted], nan=end)
    spent_s = (np.clip(left, start, end) - np.clip(arrived, start, end)).sum()
    count = np.count_nonzero((arrived >= start) & (arrived < end))
    in_system = ratio(sampled_s, end - start) if len(probes) else nan
    return LittlesLaw(float(in_system), float(ratio(count, end - start)), float(ratio(spent_s, count)))


def _overlapping(probes: Probes, window: Window) -> tuple[Probes, Floats]:
    """The rows that reach into the window, and the share of each that is inside it."""
    inside_s = np.minimum(probes.start + probes.period, window.ends[-1]) - np.maximum(
        probes.start, window.starts[0]
    )
    return probes.select(inside_s > 0), ratio(inside_s, probes.period)[inside_s > 0]
