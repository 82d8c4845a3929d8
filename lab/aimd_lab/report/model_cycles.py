"""The fluid model's own cycles, for the plots to draw beside a run's."""

from itertools import islice
from math import isnan
from typing import NamedTuple

import numpy as np

from aimd_lab.analysis import Phase
from aimd_lab.analysis.indexed import IndexedRun
from aimd_lab.analysis.phases import Span
from aimd_lab.analysis.window import whole_cycles
from aimd_lab.runs.run import Floats
from aimd_shared.control import WorkerSpec
from aimd_shared.control.policy import MAX_RATE
from aimd_shared.model.fluid import trajectory

_MOST_ROWS = 200_000
_CONVERGED = 1e-6


class ModelCycles(NamedTuple):
    """One value for each row of the cycle records; NaN outside the phases."""

    period: Floats
    u: Floats
    u_av: Floats


def model_cycles(records: IndexedRun, phases: tuple[Phase, ...]) -> ModelCycles:
    """In each phase the model starts from the rates of the first whole cycle, at the measured λ."""
    cycles, numbers = records.cycles, {name: number for number, name in enumerate(records.names)}
    predicted = np.full((3, len(cycles)), np.nan)
    for phase in phases:
        if not phase.cycles or isnan(phase.predicted_period_s):
            continue
        members = np.array([numbers[worker.name] for worker in phase.workers])
        rows = whole_cycles(records, Span(phase.start_s, phase.end_s, members)).rows
        first = np.sort(rows[: len(members)])
        rates = np.clip(cycles.u[first], 0, MAX_RATE).tolist()
        workers = [WorkerSpec("w", w.alpha, w.beta, u) for w, u in zip(phase.workers, rates, strict=True)]
        step = cycles.k[rows] - cycles.k[first[0]]
        path, converged = _iterate_model(workers, phase.arrival_rate, int(step.max()) + 1)
        known = (step >= 0) & ((step < len(path)) | converged)
        member = np.searchsorted(members, records.cycle_worker[rows[known]])
        predicted[:, rows[known]] = path[np.minimum(step[known], len(path) - 1), member].T
    return ModelCycles(*predicted)


def _iterate_model(workers: list[WorkerSpec], arrival_rate: float, steps: int) -> tuple[Floats, bool]:
    """T, u and u_av by cycle and worker, and whether they stopped changing."""
    path: list[Floats] = []
    for cycle in islice(trajectory(workers, arrival_rate), min(steps, _MOST_ROWS // len(workers) + 1)):
        path.append(np.array([(cycle.period, part.u, part.u_av) for part in cycle.workers]))
        if len(path) > 1 and np.allclose(path[-1], path[-2], rtol=_CONVERGED, atol=0):
            return np.array(path), True
    return np.array(path), False
