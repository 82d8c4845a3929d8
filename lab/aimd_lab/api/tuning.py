"""`tune`, for the command line, scripts and notebooks."""

from collections.abc import Sequence
from concurrent.futures import Executor
from math import inf

from aimd_lab.api.arguments import ScenarioLike, as_scenario, takes_numpy_and_pandas
from aimd_lab.api.runners import python_runner
from aimd_lab.experiments.tuning import aimd
from aimd_lab.experiments.tuning.knobs import Varied
from aimd_lab.experiments.tuning.scaler import ScalerTuner
from aimd_lab.report.many_runs.tuning import Tuned, aimd_result, scaler_result
from aimd_shared.errors import SettingError, require_whole
from aimd_shared.scenario import MAX_WORKERS, Scenario


@takes_numpy_and_pandas
def tune(
    scenario: ScenarioLike | None = None,
    *,
    latency: float,
    metric: str | None = None,
    policies: Sequence[str] = (),
    vary: Varied | None = None,
    tries: int | None = None,
    seeds: int | None = None,
    rate: float | None = None,
    workers: int | None = None,
    capacities: Sequence[float] | None = None,
    arrivals: str | None = None,
    beta: float | None = None,
    jobs: int | None = None,
    executor: Executor | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> Tuned:
    """`aimd tune`. The result's `scenario` meets the target; if none does, an `AimdError` says why.

    A scenario with `[scaling]` gets its autoscaler's cheapest settings, and one with only `[service]` the
    fewest replicas. Otherwise it chooses α and β, for `rate` and `workers` or `capacities`, or for those of
    a scenario with a steady load.
    """
    given = None if scenario is None else as_scenario(scenario)
    effort = {name: value for name, value in (("tries", tries), ("seeds", seeds)) if value is not None}
    if given and given.service and not given.scaling:
        given = given.with_changes(scaling={"policy": "fixed", "max": MAX_WORKERS})
    if given and given.scaling:
        for_aimd = {
            "rate": rate,
            "workers": workers,
            "capacities": capacities,
            "arrivals": arrivals,
            "beta": beta,
        }
        if extra := [name for name, value in for_aimd.items() if value is not None]:
            raise SettingError(
                f"--{extra[0]} is for choosing α and β, and this scenario has an autoscaler or a service"
            )
        names = [policies] if isinstance(policies, str) else list(policies)
        tuner = ScalerTuner(given, latency, metric or "p99", names, vary, **effort)
        with python_runner(None, jobs, executor, scheduler, progress) as runner:
            best = tuner.run(runner)
        runner.discard_journal()
        return scaler_result(tuner, best)
    if extra := [name for name, value in (("policy", policies), ("vary", vary)) if value] + list(effort):
        raise SettingError(f"--{extra[0]} is for an autoscaler; give a scenario with a [scaling] table")
    if given:
        _require_plain(given)
        rate = given.load.rate if rate is None else rate
        arrivals = arrivals or given.load.kind
        if workers is None and capacities is None:
            capacities = [worker.rate_limit for worker in given.worker_specs()]
    if rate is None:
        raise SettingError("give --rate, or a scenario")
    goal = aimd.Goal(
        rate, _capacities(workers, capacities), latency, metric or "mean", arrivals or "constant", beta
    )
    return aimd_result(goal, aimd.tune(goal))


def _require_plain(scenario: Scenario) -> None:
    """The search for α and β builds a scenario of its own, which would silently lack these features."""
    traits = scenario.traits()
    others = {
        f"a {scenario.load.kind} load": scenario.load.kind not in aimd.ARRIVALS,
        "unequal sizes": scenario.sizes.kind != "equal",
        "other policies": not traits.admission.follows_paper or traits.allocation.law != "tangent",
        "events": scenario.events,
        "an actuation delay": scenario.actuation_delay,
        "overload settings": scenario.client or scenario.overload,
    }
    if found := [what for what, present in others.items() if present]:
        raise SettingError(
            f"α and β are chosen for the paper's policy at a steady load, but this has {found[0]}; "
            "give --rate and --workers in its place, or add a [scaling] table to tune an autoscaler"
        )


def _capacities(workers: int | None, listed: Sequence[float] | None) -> list[float]:
    if workers is None and listed is None:
        raise SettingError("give --workers or --capacities")
    capacities = [inf] if listed is None else list(listed)
    if workers is None or workers == len(capacities):
        return capacities
    workers = require_whole("--workers", workers, 1, MAX_WORKERS)
    if len(capacities) > 1:
        raise SettingError(f"--workers is {workers}, but --capacities lists {len(capacities)}")
    return capacities * workers
