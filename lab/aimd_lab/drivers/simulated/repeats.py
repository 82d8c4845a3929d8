"""Simulates a profiled service again with other seeds and other likely fits, for a prediction's intervals."""

from dataclasses import replace
from statistics import NormalDist

import numpy as np

from aimd_lab.analysis.end_to_end import whole_run
from aimd_lab.analysis.indexed import index_run
from aimd_lab.analysis.replicas import scaling_result
from aimd_lab.drivers.simulated import run_simulated
from aimd_lab.runs.run import Run
from aimd_lab.scenarios.fit_error import another_fit, cpu_error_of
from aimd_lab.scenarios.plan import Plan, make_plan

_REQUESTS_IN_ALL_REPEATS = 300_000
_FEWEST, _MOST = 3, 40


def run_with_repeats(plan: Plan) -> Run:
    return with_repeats(run_simulated(plan))


def with_repeats(run: Run) -> Run:
    """The run as it is, unless its service came from `aimd profile`."""
    scenario = run.scenario
    if not scenario or not (service := scenario.service) or not service.fit:
        return run
    count = min(max(_REQUESTS_IN_ALL_REPEATS // max(len(run.requests), 1), _FEWEST), _MOST)
    # Evenly spread draws of a standard normal, so that even three repeats show the fit's whole error.
    normal = np.array([NormalDist().inv_cdf((number + 0.5) / count) for number in range(count)])
    random = np.random.default_rng(abs(scenario.seed))
    repeats = []
    normal /= normal.std()
    # The CPU's error is independent of the time's, so it takes the same draws in another order.
    cpu_shifts = cpu_error_of(service.fit) * np.random.default_rng(0).permutation(normal)
    for shift, cpu_shift in zip(service.fit.mean_error * normal, cpu_shifts, strict=True):
        other = another_fit(service, service.fit.requests, float(shift), random, float(cpu_shift))
        changed = scenario.with_changes(service=other.model_dump(), seed=int(random.integers(2**62)))
        repeats.append(_figures(run_simulated(make_plan(changed), probes=False)))
    return replace(run, repeats=tuple(filter(None, repeats)))


def _figures(run: Run) -> dict[str, float]:
    """Empty if no request finished."""
    times = whole_run(index_run(run))
    if np.isnan(times.mean_s):
        return {}
    figures = {"mean_s": times.mean_s, "p50_s": times.p50_s, "p95_s": times.p95_s, "p99_s": times.p99_s}
    if scaling := scaling_result(run):
        figures["replica_seconds"] = scaling.replica_seconds
    return figures
