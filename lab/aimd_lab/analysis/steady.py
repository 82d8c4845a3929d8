"""Measures one phase after its warm-up, and sets the predictions beside it."""

from dataclasses import replace
from math import isnan, nan

import numpy as np

from aimd_lab.analysis import statistics
from aimd_lab.analysis.caveats import SATURATED_SHARE, find_caveats, has_equal_sizes, is_the_papers_system
from aimd_lab.analysis.end_to_end import service
from aimd_lab.analysis.expected import expected_at
from aimd_lab.analysis.indexed import IndexedRun
from aimd_lab.analysis.ledger import ledgers, littles_law
from aimd_lab.analysis.phases import Span
from aimd_lab.analysis.replayed import Replayed
from aimd_lab.analysis.results import Latency, Phase, WorkerResult
from aimd_lab.analysis.statistics import Cells, means, ratio, sums
from aimd_lab.analysis.window import Window, choose_window
from aimd_lab.runs.run import Floats, Requests
from aimd_shared.control import WorkerSpec
from aimd_shared.model.corrections import Areas, CycleTotals, areas, share_of_totals
from aimd_shared.model.expected import latency_range
from aimd_shared.model.fluid import Equilibrium, WorkerEquilibrium, equilibrium


def analyse_phase(records: IndexedRun, replayed: Replayed, span: Span) -> Phase:
    window, count = choose_window(records, span), len(records.names)
    slot = window.slot_of(records.requests.admitted)
    chosen = records.done & records.offered & (slot >= 0) & (records.offered_at < span.end)
    served, worker = records.requests.view(chosen), records.request_worker[chosen]
    rows, row_worker = records.cycles.view(window.rows), records.cycle_worker[window.rows]
    saturated = ratio(sums(row_worker, rows.saturated, count), sums(row_worker, rows.period, count))

    row_slot = window.slot_of(rows.start + rows.period / 2)
    predicted = Areas(*np.full((len(Areas._fields), len(rows)), nan))
    if window.whole_cycles and records.follows_paper:
        totals = CycleTotals(*(sums(row_slot, share, 0)[row_slot] for share in share_of_totals(rows)))
        predicted = areas(rows, totals, np.nan_to_num(records.cycles.gamma[window.rows + 1]))
    # Both corrections need straight ramps, and the second takes a request for a unit of work.
    if np.any(saturated > SATURATED_SHARE):
        predicted.fcfs[:] = predicted.whole_request[:] = nan
    if not has_equal_sizes(served):
        predicted.whole_request[:] = nan
    batch = statistics.batch_of_cycle(len(window.starts))
    request_cells, row_cells = (
        Cells(worker, batch[slot[chosen]], count),
        Cells(row_worker, batch[row_slot], count),
    )
    del slot
    each = _latencies(served, request_cells, predicted, row_cells)
    (overall,) = _latencies(served, request_cells.merged(), predicted, row_cells.merged())

    cycles = len(window.starts) if window.whole_cycles else 0
    arrival_rate = _arrival_rate(records, span, window)
    alpha, beta = _tuning(records, span)
    settled = _equilibrium(records, alpha[span.members], beta[span.members], arrival_rate)
    u = means(row_worker, rows.u, count)
    workers = tuple(
        WorkerResult(
            name=records.names[n],
            alpha=float(alpha[n]),
            beta=float(beta[n]),
            latency=each[n],
            u=float(u[n]),
            predicted_u=own.u,
            backlog_bound=own.backlog_bound,
            latency_band_s=_latency_band_s(records, own),
            requests_per_cycle=each[n].requests / cycles if cycles else nan,
            saturated_share=float(saturated[n]),
        )
        for n, own in zip(span.members, settled.workers, strict=True)
    )
    phase = Phase(
        start_s=span.start,
        end_s=span.end,
        window_start_s=float(window.starts[0]),
        window_end_s=float(window.ends[-1]),
        cycles=cycles,
        arrival_rate=arrival_rate,
        period_s=window.seconds / cycles if cycles else nan,
        predicted_period_s=settled.period,
        latency=overall,
        service=service(records, chosen, rows),
        workers=workers,
        admission=records.run.admission,
        allocation=records.run.allocation,
        period_interval_s=statistics.half_interval((window.ends - window.starts).tolist())
        if cycles > 1
        else nan,
        bunching_s=_bunching_s(served),
        littles_law=littles_law(records, window),
    )
    caveats = list(find_caveats(records, phase, served, rows))
    accounts = ledgers(records, replayed, window, chosen, request_cells, [*each, overall])
    phase = replace(
        phase,
        workers=tuple(replace(own, ledger=accounts[n]) for n, own in zip(span.members, workers, strict=True)),
        ledger=accounts[-1],
        caveats=tuple(caveat.text for caveat in caveats),
        caveat_kinds=tuple(caveat.kind for caveat in caveats),
    )
    return replace(phase, expected_s=_expected_s(records, phase))


def _latency_band_s(records: IndexedRun, settled: WorkerEquilibrium) -> tuple[float, float]:
    if not records.follows_paper:
        return nan, nan
    low_s, high_s = settled.latency_band
    return (low_s, low_s) if records.traits.allocation.law == "damped" else (low_s, high_s)


def _expected_s(records: IndexedRun, phase: Phase) -> tuple[float, float] | None:
    """A measured window has no scenario, so there the workers' α and β and the measured λ stand for one."""
    if scenario := records.run.scenario:
        return expected_at(scenario, records.traits, (phase.start_s + phase.end_s) / 2).range_s
    predictable = is_the_papers_system(phase.caveat_kinds) and "few-requests" not in phase.caveat_kinds
    if not predictable or isnan(phase.predicted_period_s):
        return None
    workers = [WorkerSpec("worker", worker.alpha, worker.beta) for worker in phase.workers]
    return latency_range(workers, phase.arrival_rate, records.traits.allocation.law)


def _bunching_s(served: Requests) -> float:
    soonest_s, latest_s = statistics.percentiles(np.nan_to_num(served.arrived - served.scheduled), (1, 99))
    return latest_s - soonest_s if len(served) else 0.0


def _latencies(served: Requests, cells: Cells, predicted: Areas, row_cells: Cells) -> list[Latency]:
    group, groups = cells.group, cells.groups
    waiting, sojourn = served.started - served.arrived, served.finished - served.arrived
    latency = (waiting + sojourn) / 2
    total = Areas(*(sums(row_cells.group, column, groups) for column in predicted))
    by_batch = ratio(row_cells.sums(predicted.whole_request), row_cells.sums(predicted.admitted))
    columns = [
        means(group, latency, groups),
        cells.intervals(latency),
        ratio(total.paper, total.credit),
        _corrected(total.fcfs, total.credit),
        _corrected(total.whole_request, total.admitted),
        cells.intervals(latency - by_batch[group, cells.batch]),
        means(group, waiting, groups),
        means(group, sojourn, groups),
    ]
    return [
        Latency(len(own), *figures, *statistics.percentiles(latency[own], (50, 95, 99)))
        for own, figures in zip(statistics.split(group, groups), np.transpose(columns).tolist(), strict=True)
    ]


def _corrected(area: Floats, requests: Floats) -> Floats:
    """NaN where a correction makes the area negative, as it can when most admission credit goes unused."""
    return ratio(np.where(area < 0, nan, area), requests)


def _arrival_rate(records: IndexedRun, span: Span, window: Window) -> float:
    """Counted over the window, or over the phase if a warm-up leaves none."""
    start, end = (window.starts[0], window.ends[-1]) if window.seconds else (span.start, span.end)
    first, last = np.searchsorted(records.arrivals, [start, end])
    return float(ratio(last - first, end - start))


def _tuning(records: IndexedRun, span: Span) -> tuple[Floats, Floats]:
    """Each worker's α and β as it last recorded them in the span. A worker may rejoin with another tuning."""
    cycles = records.cycles
    rows = np.flatnonzero(cycles.start < max(span.end - 1e-3, span.start))
    worker = records.cycle_worker[rows]
    last = np.append(worker[1:] != worker[:-1], True)[: len(rows)]
    alpha, beta = np.full((2, len(records.names)), nan)
    alpha[worker[last]], beta[worker[last]] = cycles.alpha[rows[last]], cycles.beta[rows[last]]
    return alpha, beta


def _equilibrium(records: IndexedRun, alpha: Floats, beta: Floats, arrival_rate: float) -> Equilibrium:
    known = len(alpha) and np.all((alpha > 0) & (beta > 0) & (beta < 1))
    if not records.traits.admission.follows_paper or records.rescaled or not known or not arrival_rate > 0:
        return Equilibrium(nan, [WorkerEquilibrium(nan, nan, nan, (nan, nan))] * len(alpha))
    tunings = zip(alpha.tolist(), beta.tolist(), strict=True)
    return equilibrium([WorkerSpec("worker", *tuning) for tuning in tunings], arrival_rate)
