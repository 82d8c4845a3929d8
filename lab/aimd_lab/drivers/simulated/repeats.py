"""Simulates a profiled service again with other seeds and other likely fits, for a prediction's intervals."""

from collections.abc import Callable
from dataclasses import replace
from statistics import NormalDist

import numpy as np

from aimd_lab.analysis.figures import figures_of
from aimd_lab.analysis.replicas import scaling_result
from aimd_lab.drivers.simulated import run_planned
from aimd_lab.drivers.simulated.progress import SimulationProgress
from aimd_lab.runs.run import Run
from aimd_lab.scenarios.fit_error import another_fit, cpu_error_of
from aimd_lab.scenarios.plan import Plan, make_plan

_REQUESTS_IN_ALL_REPEATS = 300_000
_FEWEST, _MOST = 3, 40


def run_with_repeats(
    plan: Plan, target_s: float | None = None, simulate: Callable[..., Run] = run_planned
) -> Run:
    """One run, with its progress shown. It is repeated only if its service came from `aimd profile`."""
    scenario = plan.scenario
    with SimulationProgress(scenario.duration) as progress:
        run = simulate(plan, target_s=target_s, on_progress=progress)
    if not (service := scenario.service) or not service.fit:
        return run
    requests = plan.schedule.expected_requests if plan.is_long else len(run.requests)
    count = min(max(_REQUESTS_IN_ALL_REPEATS // max(requests, 1), _FEWEST), _MOST)
    # Evenly spread draws of a standard normal, so that even three repeats show the fit's whole error.
    normal = np.array([NormalDist().inv_cdf((number + 0.5) / count) for number in range(count)])
    random = np.random.default_rng(abs(scenario.seed))
    repeats = []
    normal /= normal.std()
    # The CPU's error is independent of the time's, so it takes the same draws in another order.
    cpu_shifts = cpu_error_of(service.fit) * np.random.default_rng(0).permutation(normal)
    for number, (shift, cpu_shift) in enumerate(
        zip(service.fit.mean_error * normal, cpu_shifts, strict=True), start=1
    ):
        other = another_fit(service, service.fit.requests, float(shift), random, float(cpu_shift))
        changed = scenario.with_changes(service=other.model_dump(), seed=int(random.integers(2**62)))
        title = f"Repeat {number} of {count}, for the fit's error: simulated"
        with SimulationProgress(scenario.duration, title) as progress:
            repeats.append(_figures(simulate(make_plan(changed), probes=False, on_progress=progress)))
    return replace(run, repeats=tuple(filter(None, repeats)))


def _figures(run: Run) -> dict[str, float]:
    """Empty if no request finished."""
    figures = figures_of(run)
    if not figures.finished:
        return {}
    found = {f"{name}_s": figures.value(name) for name in ("mean", "p50", "p95", "p99")}
    if scaling := scaling_result(run):
        found["replica_seconds"] = scaling.replica_seconds
    return found
