"""The simulator. It runs the same policies and queues as the live services, on a virtual clock."""

from collections.abc import Callable
from dataclasses import replace

from aimd_lab.drivers.simulated.cluster import SimulatedCluster
from aimd_lab.drivers.simulated.compiled.traffic import generator, requests_between
from aimd_lab.drivers.simulated.log import SimulatedLog
from aimd_lab.drivers.simulated.loop import run_to_the_end
from aimd_lab.drivers.simulated.own_policies import running_own_policies
from aimd_lab.runs.long_run import FEWEST_MINUTES, Intervals, LongRun
from aimd_lab.runs.run import Replicas, Run
from aimd_lab.scenarios.cron_dates import starting_later
from aimd_lab.scenarios.long_runs import why_not_compiled
from aimd_lab.scenarios.plan import Plan, require_records
from aimd_shared.errors import SettingError, require_between
from aimd_shared.scenario import Scenario
from aimd_shared.scenario.workload import MAX_DURATION_S

MAX_DRAIN_S = 86_400.0
"""A policy that leaves requests waiting this long after the last arrival has stranded them."""
WORTH_COMPILING = 200_000
"""The event loop is done with fewer requests about as soon as the compiled code has loaded."""
DEFAULT_TARGET_S = 1.0
_MOST_INTERVALS = 366 * 1440

OnProgress = Callable[[float], object]
"""Is told the simulated time now and then."""


def usual_target_s(scenario: Scenario) -> float:
    return (scenario.client and scenario.client.timeout) or DEFAULT_TARGET_S


def _ignore(_: float) -> None:
    pass


def run_simulated(
    plan: Plan,
    *,
    probes: bool = True,
    drain_s: float = MAX_DRAIN_S,
    compiled: bool | None = None,
    on_progress: OnProgress = _ignore,
) -> Run:
    """With a row for each request. The same plan, seed included, gives the same records.

    A search can save most of a short run's time by turning `probes` off and cutting `drain_s`.
    The compiled path gives the same records too, and is taken when it is faster unless `compiled` says.
    The columns of the requests may share memory, so do not write to them. `Run.for_users` copies them.
    """
    require_records(plan, "this command")
    scenario = plan.scenario
    give_up_at = scenario.duration + drain_s
    if compiled is None:
        compiled = not why_not_compiled(scenario) and plan.schedule.expected_requests >= WORTH_COMPILING
    with running_own_policies(scenario):
        if compiled:
            from aimd_lab.drivers.simulated.compiled.with_records import simulate_with_records

            log = SimulatedLog(plan)
            requests, replicas = simulate_with_records(plan, log, give_up_at, probes, on_progress)
        else:
            cluster = SimulatedCluster(plan)
            run_to_the_end(cluster, scenario.duration, give_up_at, probes, on_progress)
            log, requests = cluster.log, cluster.requests.take_table()
            replicas = Replicas.from_rows(cluster.autoscaler.rows if cluster.autoscaler else ())
        traits = scenario.traits()
    return Run(
        mode="simulated",
        scenario=scenario,
        duration_s=scenario.duration,
        requests=requests,
        cycles=log.take_cycles(),
        admission=scenario.admission,
        allocation=scenario.allocation,
        recorded_traits=traits,
        serving="service" if scenario.service else "paced",
        warnings=list(plan.warnings),
        starts_at=plan.schedule.starts_at,
        rates=log.take_rates(),
        probes=log.probes(),
        replicas=replicas,
    )


def run_long(
    plan: Plan,
    *,
    window: tuple[float, float] | None = None,
    replicas: int | None = None,
    interval_s: float | None = None,
    target_s: float | None = None,
    histograms: bool = False,
    on_intervals: Callable[[Intervals], object] | None = None,
    on_progress: OnProgress = _ignore,
) -> LongRun:
    """With figures for each interval, for a run of any size that the compiled path can take.

    `window` plays only those seconds of the load, as a run of its own from time 0, and `replicas` is the
    count at its start. With `histograms`, each interval keeps its histogram. `on_intervals` gets the
    intervals a few at a time as they close, still without their `replica_seconds`, and may raise to stop.
    """
    if changes := why_not_compiled(plan.scenario):
        raise SettingError(f"to keep only figures for each interval, {changes}")
    from aimd_lab.drivers.simulated.compiled.with_intervals import simulate_with_intervals

    scenario, starts_at = plan.scenario, plan.schedule.starts_at
    from_s, to_s = map(float, window or (0.0, scenario.duration))
    if window:
        scenario = starting_later(scenario, from_s).with_changes(duration=to_s - from_s, warmup=None)
        if starts_at is not None:
            starts_at += from_s * (scenario.load.speed or 1.0)
    if replicas is not None:
        first, *others = (group.model_dump() for group in scenario.workers)
        scenario = scenario.with_changes(workers=[first | {"count": replicas}, *others])
    interval_s = _usual_interval_s(scenario, starts_at) if interval_s is None else interval_s
    require_between("the interval", interval_s, scenario.duration / _MOST_INTERVALS, MAX_DURATION_S)
    balancer_seed = scenario.admission_options_in_force().get("seed", 0)
    with running_own_policies(scenario):
        run = simulate_with_intervals(
            scenario,
            requests_between(plan, from_s, to_s),
            generator("balancer", balancer_seed, from_s).random,
            give_up_at=scenario.duration + MAX_DRAIN_S,
            interval_s=float(interval_s),
            target_s=target_s or usual_target_s(scenario),
            every_histogram=histograms,
            on_intervals=on_intervals,
            on_progress=on_progress,
        )
    return replace(run, warnings=list(plan.warnings), starts_at=starts_at)


def run_planned(
    plan: Plan, *, probes: bool = True, target_s: float | None = None, on_progress: OnProgress = _ignore
) -> Run:
    """With a row for each request, or with figures for each interval if the plan is long."""
    if plan.is_long:
        return run_long(plan, target_s=target_s, on_progress=on_progress)
    return run_simulated(plan, probes=probes, on_progress=on_progress)


def _usual_interval_s(scenario: Scenario, starts_at: float | None) -> float:
    """A minute: one of the trace's own if it has dates, unless there would be too many."""
    minute_s = 60 / (scenario.load.speed or 1.0) if starts_at is not None else 60.0
    if scenario.duration / minute_s > _MOST_INTERVALS:
        minute_s = 60.0
    return (
        1.0 if scenario.duration < FEWEST_MINUTES * min(minute_s, 60.0) else min(minute_s, scenario.duration)
    )
