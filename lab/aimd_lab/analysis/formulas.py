"""The three predictions of latency. They read cycle records only, never a request's timestamps.

Each is Little's law: an area in request-seconds over a number of requests. docs/model.md derives them.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from aimd_lab.analysis.statistics import ratio, sums
from aimd_lab.runs.run import Counts, Cycles, Floats
from aimd_shared.model.fluid import formula_sums


class Areas(NamedTuple):
    """One value for each row of the cycle records."""

    credit: Floats
    """u_av T: the requests of the fluid model, by which `paper` and `fcfs` are divided."""
    paper: Floats
    fcfs: Floats
    admitted: Floats
    """The requests really admitted, by which `whole_request` is divided."""
    whole_request: Floats


def areas(rows: Cycles, slot: Counts, next_gamma: Floats) -> Areas:
    """`rows` holds every worker's record of some whole cycles, and `slot` says of which."""

    def total(values: Floats) -> Floats:
        return sums(slot, values, 0)[slot]

    paper, credit = formula_sums(rows)
    share = _quotient(rows.u_av, total(rows.u_av))
    # `fluid.fcfs_term` times the credit.
    alpha = _unless_asleep(rows, rows.alpha)
    fcfs = paper + rows.period**3 / 12 * (share * total(alpha) - alpha)
    clearance = _quotient(rows.admitted, 2 * total(rows.u_av + rows.alpha * rows.period / 2))
    # What is queued at a clearance waits on into the next cycle. All but the first and last of these cancel.
    carried = _quotient(rows.w_next**2, 2 * next_gamma) - _quotient(rows.w**2, 2 * rows.gamma)
    whole_request = fcfs + clearance + _unless_asleep(rows, _idle_area(rows)) + carried
    return Areas(credit, paper, fcfs, rows.admitted.astype(np.float64), whole_request)


def _idle_area(rows: Cycles) -> Floats:
    """L (T / 2 − t_L): the trapezium spreads the lost service L evenly, but it is lost around t_L."""
    lost = np.maximum(rows.gamma * rows.period - (rows.w + rows.admitted - rows.w_next), 0.0)
    start_rate = rows.u_av - rows.alpha * rows.period / 2
    tangent_at = np.maximum(_quotient(rows.gamma - start_rate, rows.alpha), 0.0)
    # Service is lost at the rate γ − u(τ), from `far` seconds before the tangent point until `near`.
    near = np.maximum(tangent_at - rows.period, 0.0)
    far = np.minimum(np.sqrt(near**2 + _quotient(2 * lost, rows.alpha)), tangent_at)
    moment = rows.alpha * (tangent_at * (far**2 - near**2) / 2 - (far**3 - near**3) / 3)
    # Between two admissions a worker serves first and idles after, which is half a service later.
    return np.asarray(lost * rows.period / 2 - moment - _quotient(lost, 2 * rows.gamma))


def _unless_asleep(rows: Cycles, values: Floats) -> Floats:
    """An idle dispatcher's sleep is recorded as one long row. It has no ramp and no request, so no area."""
    return np.where(rows.u_av == 0, 0.0, values)


def _quotient(top: ArrayLike, bottom: ArrayLike) -> Floats:
    """0 where the rate below is 0: no rate means no request, and so no area."""
    return np.nan_to_num(ratio(top, bottom))
