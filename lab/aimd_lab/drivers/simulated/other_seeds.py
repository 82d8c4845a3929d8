"""Simulates a finished run's scenario again with other seeds, to see how much of a figure is chance.

One run cannot show this well. An HPA that happens to scale up once stays there for five minutes.
"""

from collections.abc import Sequence
from math import sqrt

import numpy as np

from aimd_lab.analysis.figures import FIGURES, Repeats, figures_of
from aimd_lab.drivers.simulated import run_long, run_planned
from aimd_lab.runs.run import Run
from aimd_lab.scenarios.long_runs import why_not_compiled
from aimd_lab.scenarios.own_policies import own_policy_names
from aimd_lab.scenarios.plan import make_plan
from aimd_shared.errors import AimdError

_FEWEST, _MOST = 5, 10
_REQUESTS_IN_ALL = 500_000
_COMPILED_REQUESTS_IN_ALL = 30_000_000
_SECONDS_IN_ALL = 500_000
"""Of simulated time. These three keep the repeats of one run to some seconds."""


def with_other_seeds(runs: Sequence[Run]) -> list[Repeats]:
    """The repeats of each run, or none if it cannot be repeated. Runs with one seed get the same others."""
    figures = list(map(figures_of, runs))
    affordable = [_affordable(run, own.requests) for run, own in zip(runs, figures, strict=True)]
    count = min(filter(None, affordable), default=0)
    return [
        _repeats(run, own.requests, count) if most else []
        for run, own, most in zip(runs, figures, affordable, strict=True)
    ]


def _affordable(run: Run, requests: int) -> int:
    # Reading a run's folder must never run code that the folder names.
    if run.scenario is None or run.interrupted or own_policy_names(run.scenario):
        return 0
    budget = _REQUESTS_IN_ALL if why_not_compiled(run.scenario) else _COMPILED_REQUESTS_IN_ALL
    count = min(budget // max(requests, 1), int(_SECONDS_IN_ALL / max(run.duration_s, 1)), _MOST)
    return count if count >= _FEWEST else 0


def _repeats(run: Run, requests: int, count: int) -> Repeats:
    assert run.scenario is not None
    is_large = requests * count > _REQUESTS_IN_ALL
    repeats = []
    for seed in np.random.default_rng(abs(run.scenario.seed)).integers(2**62, size=count).tolist():
        try:
            plan = make_plan(run.scenario.with_changes(seed=seed))
            if plan.schedule.expected_requests > 1.5 * requests + 5 * sqrt(requests) + 10:
                # Its trace has been replaced by a larger one.
                return []
            figures = figures_of(run_long(plan) if is_large else run_planned(plan, probes=False))
        except (AimdError, OSError):
            # Its trace is gone, for example.
            return []
        repeats.append({name: figures.value(name) for name in FIGURES})
    return repeats
