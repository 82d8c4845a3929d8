"""The paper's formula for latency, and its two corrections. docs/model.md derives them.

They read cycle records only, never a request's timestamps. Each is Little's law: an area in
request-seconds, which is divided by a number of requests. The functions take one record, or numpy columns
of many, so they use arithmetic alone.
"""

from typing import Any, NamedTuple

from aimd_shared.model import fluid


class Areas(NamedTuple):
    """For one cycle record, or a column for each of many."""

    credit: Any
    """u_av T: the requests of the fluid model, by which `paper` and `fcfs` are divided."""
    paper: Any
    fcfs: Any
    admitted: Any
    """The requests really admitted, by which `whole_request` is divided."""
    whole_request: Any


class CycleTotals(NamedTuple):
    """Sums over all workers in a record's cycle."""

    u_av: Any
    alpha: Any
    peak_rate: Any


def share_of_totals(row: Any) -> CycleTotals:
    """What this record adds to its cycle's totals."""
    return CycleTotals(row.u_av, row.alpha * _is_awake(row), row.u_av + row.alpha * row.period / 2)


def areas(row: Any, totals: CycleTotals, next_gamma: Any) -> Areas:
    """`next_gamma` is the same worker's γ in the following cycle."""
    paper, credit = fluid.formula_sums(row)
    # `fluid.fcfs_term` times the credit.
    share = _quotient(row.u_av, totals.u_av)
    fcfs = paper + row.period**3 / 12 * (share * totals.alpha - row.alpha * _is_awake(row))
    clearance = _quotient(row.admitted, 2 * totals.peak_rate)
    # What is queued at a clearance waits on into the next cycle. All but the first and last of these cancel.
    carried = _quotient(row.w_next**2, 2 * next_gamma) - _quotient(row.w**2, 2 * row.gamma)
    whole_request = fcfs + clearance + _lost_service_area(row) * _is_awake(row) + carried
    return Areas(credit, paper, fcfs, row.admitted * 1.0, whole_request)


def _lost_service_area(row: Any) -> Any:
    """L (T / 2 − t_L): the formula spreads the lost service L evenly, but it is lost around the time t_L."""
    lost = _at_least_zero(row.gamma * row.period - (row.w + row.admitted - row.w_next))
    start_rate = row.u_av - row.alpha * row.period / 2
    tangent_at = _at_least_zero(_quotient(row.gamma - start_rate, row.alpha))
    # Service is lost at the rate γ − u(τ), from `far` seconds before the tangent point until `near`.
    near = _at_least_zero(tangent_at - row.period)
    far = tangent_at - _at_least_zero(tangent_at - (near**2 + _quotient(2 * lost, row.alpha)) ** 0.5)
    moment = row.alpha * (tangent_at * (far**2 - near**2) / 2 - (far**3 - near**3) / 3)
    # Between two admissions a worker serves first and idles after, which is half a service later.
    return lost * row.period / 2 - moment - _quotient(lost, 2 * row.gamma)


def _is_awake(row: Any) -> Any:
    """An idle dispatcher's sleep is recorded as one long row. It has no ramp and no request, so no area."""
    return row.u_av != 0


def _at_least_zero(value: Any) -> Any:
    return value * (value > 0)


def _quotient(top: Any, rate: Any) -> Any:
    """0 where the rate is 0: no rate means no request, and so no area."""
    return top * (rate > 0) / (rate + (rate == 0))
