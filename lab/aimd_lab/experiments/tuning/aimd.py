"""Chooses α and β for a latency target: the fluid model suggests values, and the simulator checks them.

With one β, and α in proportion to each worker's share s of the load, the equilibrium has

    Σα = 2 λ (1 − β) / (T (1 + β)),   u* = 2 λ s / (1 + β),   queueing time ≤ T (1 − β) / (2 (1 + β)).

A shorter cycle T lowers latency and costs more rate changes, so the search starts long and shortens it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from math import ceil, inf

from aimd_lab.analysis import Analysis, analyse
from aimd_lab.analysis.wording import duration
from aimd_lab.drivers.simulated import run_simulated
from aimd_lab.experiments.tuning.short_runs import least_latencies, rough_latency
from aimd_lab.scenarios.plan import make_plan
from aimd_shared.errors import AimdError, SettingError, require_between, require_positive, suggest
from aimd_shared.scenario import MAX_WORKERS, Scenario, parse_scenario

METRICS = ("mean", "p50", "p95", "p99")
ARRIVALS = ("constant", "poisson")
HEADROOM = 0.05
"""The search aims this far under the target, since another seed or a live run may be slower."""
SHORTEST_PERIOD_S = 0.02
LONGEST_PERIOD_S = 60.0
_BETAS = (0.5, 0.8, 0.95)
_SHORTEN = 0.75
_POISSON_SEEDS = 3
_FEWEST_CYCLES = 30
_REQUESTS_PER_CHECK = 20_000
_CYCLE_ROWS_PER_CHECK = 30_000
_MOST_REQUESTS_PER_CYCLE = 10_000


@dataclass(frozen=True)
class Goal:
    rate: float
    capacities: Sequence[float]
    """Each worker's max_rate: all finite, or all inf."""
    latency_s: float
    """End to end, from a request's arrival until it is finished."""
    metric: str = "mean"
    arrivals: str = "constant"
    beta: float | None = None

    def __post_init__(self) -> None:
        require_positive("rate", self.rate)
        require_between("rate", self.rate, 0.01, _MOST_REQUESTS_PER_CYCLE / SHORTEST_PERIOD_S)
        require_positive("latency", self.latency_s)
        require_between("workers", len(self.capacities), 1, MAX_WORKERS)
        if set(self.capacities) != {inf}:
            for capacity in self.capacities:
                require_positive("each capacity", capacity)
        for name, word, known in (("metric", self.metric, METRICS), ("arrivals", self.arrivals, ARRIVALS)):
            if word not in known:
                raise SettingError(f"{name} cannot be {word!r}; {suggest(word, known)}")
        if self.beta is not None and not 0 < self.beta < 1:
            raise SettingError(f"beta must be above 0 and below 1, got {self.beta}")


@dataclass(frozen=True)
class Tuning:
    scenario: Scenario
    period_s: float
    """The model's T*."""
    latency_s: float
    """The goal's metric in simulation: the worst of the seeds tried."""
    analysis: Analysis
    """Of the run with the scenario's own seed."""


def tune(goal: Goal) -> Tuning:
    """The first tuning to meet the goal in simulation. If none does, an `AimdError` says why."""
    _refuse_the_impossible(goal)
    best: Tuning | None = None
    for beta in _betas(goal):
        for period_s in _periods(goal, beta):
            scenario = _scenario(goal, beta, period_s)
            trials = least_latencies(scenario, period_s, goal.metric, goal.latency_s)
            if any(least_s > goal.latency_s for least_s in trials):
                continue
            tuning = _check(goal, scenario, period_s)
            if tuning.latency_s <= goal.latency_s * (1 - HEADROOM):
                return tuning
            best = tuning if best is None or tuning.latency_s < best.latency_s else best
    if best is not None and best.latency_s <= goal.latency_s:
        return best
    best_s = best.latency_s if best else _best_of_the_shortest_cycles(goal)
    remedy = "use fewer workers, so that each serves faster" if inf in goal.capacities else "add capacity"
    raise AimdError(
        f"no tuning tried, with cycles down to {duration(SHORTEST_PERIOD_S)}, gives a {goal.metric} latency "
        f"of {duration(goal.latency_s)}: the best gave about {duration(best_s)}; "
        f"raise the target or {remedy}"
    )


def _best_of_the_shortest_cycles(goal: Goal) -> float:
    return min(rough_latency(_scenario(goal, beta, SHORTEST_PERIOD_S), goal.metric) for beta in _betas(goal))


def _refuse_the_impossible(goal: Goal) -> None:
    total = sum(goal.capacities)
    fastest = max(goal.capacities)
    if total <= goal.rate:
        raise AimdError(
            f"no tuning can work: the workers serve at most {total:g} requests a second, "
            f"which leaves nothing to clear a queue with when {goal.rate:g} arrive"
        )
    if goal.latency_s < 1 / fastest:
        raise AimdError(
            f"no tuning can give {duration(goal.latency_s)}: the fastest worker needs "
            f"{duration(1 / fastest)} to serve one request, with no wait at all"
        )


def _betas(goal: Goal) -> list[float]:
    if goal.beta is not None:
        return [goal.beta]
    # The peak rate u* must fit under max_rate, with a little to spare for whole requests.
    lowest = min(ceil(100 * (2.1 * goal.rate / sum(goal.capacities) - 1)) / 100, max(_BETAS))
    return sorted({max(beta, lowest) for beta in _BETAS})


def _periods(goal: Goal, beta: float) -> Iterator[float]:
    longest_s = min(LONGEST_PERIOD_S, _MOST_REQUESTS_PER_CYCLE / goal.rate)
    period_s = min(2 * goal.latency_s * (1 + beta) / (1 - beta), longest_s)
    while period_s > SHORTEST_PERIOD_S:
        yield period_s
        period_s *= _SHORTEN
    yield SHORTEST_PERIOD_S


def _scenario(goal: Goal, beta: float, period_s: float) -> Scenario:
    """The workers start at u* with empty queues. That is the worst case: the top of the model's band."""
    count = len(goal.capacities)
    total = sum(goal.capacities)
    workers = []
    for capacity, alike in groupby(goal.capacities):
        peak_rate = 2 * goal.rate * (1 / count if total == inf else capacity / total) / (1 + beta)
        workers.append(
            {
                "alpha": _rounded(peak_rate * (1 - beta) / period_s),
                "beta": beta,
                "u0": min(_rounded(peak_rate), capacity),
                "max_rate": None if capacity == inf else capacity,
                "count": len(list(alike)),
            }
        )
    wanted_s = max(60.0, 2000 / goal.rate)
    affordable_s = min(_REQUESTS_PER_CHECK / goal.rate, _CYCLE_ROWS_PER_CHECK * period_s / count)
    duration_s = _rounded(max(_FEWEST_CYCLES * period_s, min(wanted_s, affordable_s)))
    load = {"kind": goal.arrivals, "rate": goal.rate}
    return parse_scenario({"duration": duration_s, "load": load, "workers": workers})


def _check(goal: Goal, scenario: Scenario, period_s: float) -> Tuning:
    analyses = []
    worst_s = 0.0
    for seed in range(1, 1 + (_POISSON_SEEDS if goal.arrivals == "poisson" else 1)):
        analysis = analyse(run_simulated(make_plan(scenario.with_changes(seed=seed))))
        analyses.append(analysis)
        for service in (analysis.service, analysis.steady.service):
            found_s = getattr(service, f"{goal.metric}_s")
            # A run that served nothing has NaN, and has not met the goal.
            worst_s = max(worst_s, found_s if found_s >= 0 and not analysis.outcomes.unfinished else inf)
        if worst_s > goal.latency_s:
            break
    return Tuning(scenario, period_s, worst_s, analyses[0])


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")
