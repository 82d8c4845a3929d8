"""The fluid model of a scenario: its cycles, its equilibrium and the spectrum of Φ."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, takewhile
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aimd_lab.runs.run import Cycles, Floats
from aimd_shared.control import WorkerSpec
from aimd_shared.errors import SettingError, require_whole
from aimd_shared.model.fluid import Equilibrium, equilibrium, trajectory
from aimd_shared.records import CycleRecord
from aimd_shared.scenario import Scenario

MAX_ROWS = 1_000_000


@dataclass(frozen=True)
class Model:
    workers: list[WorkerSpec]
    arrival_rate: float
    cycles: Cycles
    equilibrium: Equilibrium
    spectrum: Floats
    ignored: tuple[str, ...]
    """The scenario's settings that the model leaves out."""

    def columns(self) -> dict[str, NDArray[Any]]:
        """The cycle table, without the columns that count whole requests."""
        return dict(takewhile(lambda column: column[0] != "admitted", self.cycles.as_dict().items()))


def solve(scenario: Scenario, cycles: int = 30) -> Model:
    """The first cycles of the paper's equations, from the scenario's u0 and w0."""
    scenario.require_alpha_and_beta("the fluid model")
    load = scenario.load
    workers = scenario.initial_workers()
    if load.kind not in ("constant", "poisson") or not load.rate:
        raise SettingError(
            f"the fluid model needs one arrival rate, and a {load.kind} load has none; simulate it"
        )
    if not workers:
        raise SettingError("the fluid model needs a worker that is there from the start")
    cycles = require_whole("cycles", cycles, 1, MAX_ROWS // len(workers))
    rows = [
        CycleRecord(
            cycle.k, worker.name, cycle.start, cycle.period, worker.alpha, worker.beta, *part, 0, 0, 0.0, 0
        )
        for cycle in islice(trajectory(workers, load.rate), cycles)
        for worker, part in zip(workers, cycle.workers, strict=True)
    ]
    settled = equilibrium(workers, load.rate)
    return Model(
        workers, load.rate, Cycles.from_rows(rows), settled, spectrum(workers), (*_ignored(scenario),)
    )


def spectrum(workers: Sequence[WorkerSpec]) -> Floats:
    """The eigenvalues of Φ = B − 2 ᾱ β′, ascending, from the similar symmetric matrix B − 2 z z′."""
    alpha = np.array([worker.alpha for worker in workers])
    betas, group, counts = np.unique([w.beta for w in workers], return_inverse=True, return_counts=True)
    # m workers that share a β act as one, and leave that β as an eigenvalue m − 1 times.
    z = np.sqrt(np.bincount(group, alpha) / alpha.sum() * betas)
    coupled = np.linalg.eigvalsh(np.diag(betas) - 2 * np.outer(z, z))
    return np.sort(np.concatenate([coupled, np.repeat(betas, counts - 1)]))


def _ignored(scenario: Scenario) -> Iterator[str]:
    traits = scenario.traits()
    unmodelled = {
        f"{scenario.admission} admission": not traits.admission.follows_paper,
        f"{scenario.allocation} allocation": traits.allocation.law != "tangent",
        "the randomness of arrivals": scenario.load.kind == "poisson",
        "unequal sizes": scenario.sizes.kind != "equal",
        "[service]": scenario.service is not None,
        "max_rate": any(group.max_rate for group in scenario.workers),
        "actuation_delay": scenario.actuation_delay > 0,
        "events": bool(scenario.events),
        "[scaling]": scenario.scaling is not None or scenario.price is not None,
        "[client]": scenario.client is not None,
        "[overload]": scenario.overload is not None,
        "admission_options": bool(scenario.admission_options),
        "allocation_options": bool(scenario.allocation_options),
    }
    return (setting for setting, used in unmodelled.items() if used)
