"""A plan is a scenario that is ready to run: its trace and manifest are read, and its size is checked."""

from dataclasses import dataclass, replace
from math import inf
from typing import NamedTuple

from aimd_lab.scenarios.cron_dates import with_cron_date
from aimd_lab.scenarios.long_runs import why_not_compiled
from aimd_lab.scenarios.manifests import resolve_manifest
from aimd_lab.traces import read_trace
from aimd_shared.control import WorkerSpec
from aimd_shared.control.registry import policy_class
from aimd_shared.errors import SettingError
from aimd_shared.model.fluid import load_per_period
from aimd_shared.runtime.settings import MAX_LOCAL_WORKERS
from aimd_shared.scenario import Event, Scenario
from aimd_shared.scenario.workload import MAX_SIZE
from aimd_shared.workload.retries import most_tries
from aimd_shared.workload.schedule import RequestSchedule

MAX_REQUESTS = 10_000_000
MAX_CYCLE_ROWS = 5_000_000
"""Records are held in memory, so a larger run keeps only figures for each interval, or is refused."""
MAX_LONG_REQUESTS = 20_000_000_000
"""Even compiled, so many take about half an hour."""
MAX_SCALED_S = 35 * 86_400
"""An autoscaler is asked every second however light the load, so a longer run must be compiled."""


@dataclass(frozen=True)
class Plan:
    scenario: Scenario
    """Its duration is known, even if a trace gives it."""
    schedule: RequestSchedule
    workers: list[WorkerSpec]
    initial_workers: list[WorkerSpec]
    timeline: list[Event]
    warnings: tuple[str, ...] = ()
    """What the user should know about how the scenario was read."""
    is_long: bool = False
    """Whether it keeps figures for each interval, and no row for each request."""


def make_plan(scenario: Scenario, *, live: bool = False) -> Plan:
    """Read the scenario's trace and manifest, if it has them, and refuse a run that is too large."""
    scenario, warnings = resolve_scaling(scenario)
    warnings += _service_warnings(scenario)
    schedule = RequestSchedule(
        scenario.load, scenario.sizes, scenario.duration, scenario.seed, read_trace, scenario.service
    )
    if schedule.duration_s != scenario.duration:
        try:
            scenario = scenario.with_changes(duration=schedule.duration_s)
        except SettingError as error:
            lasts = f"the replay of {scenario.load.path} lasts {schedule.duration_s:,.10g} s"
            raise SettingError(f"{lasts}: {error}") from None
    scenario, notes = with_cron_date(scenario, schedule.starts_at)
    warnings += notes
    workers = scenario.worker_specs(), scenario.initial_workers()
    plan = Plan(scenario, schedule, *workers, scenario.timeline(), (*schedule.warnings, *warnings))
    if live:
        require_records(plan, "a live run")
    elif _is_long(plan):
        return replace(plan, is_long=True)
    _check_size(plan)
    processes = len(plan.initial_workers) + sum(event.action == "join" for event in plan.timeline)
    if live and processes > MAX_LOCAL_WORKERS:
        raise SettingError(
            f"a live run starts at most {MAX_LOCAL_WORKERS} workers, not {processes:,}; simulate it"
        )
    return plan


def resolve_scaling(scenario: Scenario) -> tuple[Scenario, list[str]]:
    """The scenario with its manifest read in, and what the user must know about its autoscaler."""
    has_manifest = scenario.scaling is not None and scenario.scaling.manifest is not None
    scenario, warnings = resolve_manifest(scenario)
    if has_manifest and not scenario.service:
        warnings.append(
            "There is no [service] table, so a replica is taken to be serial and CPU-bound: it serves one "
            "request at a time. Most real services are not. "
            "`aimd profile` measures yours and writes the table."
        )
    if (scaling := scenario.scaling) and scaling.min is None and scaling.spec(1.0).min:
        # Parsing does not import a user's class, so its default is written into the scenario here.
        traits = policy_class("scaling", scaling.policy or "").traits
        if traits.scales_to_zero:
            scenario = scenario.with_changes(scaling=scaling.model_dump() | {"min": 0})
    if scenario.scaling:
        warnings += scenario.scaling_policy().warnings
        if scenario.replica_capacity() == inf:
            warnings.append("The workers have no max_rate, so one can serve any load, and more buy nothing.")
    return scenario, warnings


def _service_warnings(scenario: Scenario) -> list[str]:
    """The settings that do something else beside `[service]` than their author may expect."""
    if scenario.service is None:
        return []
    time = scenario.service.time
    warnings = []
    paces = policy_class("allocation", scenario.allocation).traits.paces
    if not paces and any(group.max_rate for group in scenario.workers):
        warnings.append(
            f"max_rate is ignored: [service] gives a replica {scenario.replica_capacity():,.4g} requests a "
            'second. To hold it to max_rate, set allocation = "static".'
        )
    if scenario.sizes.kind != "equal" and time.kind != "equal":
        warnings.append(
            "Both [sizes] and service.time vary, and a request's time is their product, so it varies more "
            "than service.time says. Remove [sizes] if service.time was measured."
        )
    fit = scenario.service.fit
    if fit and not fit.fits:
        warnings.append(
            "The model did not fit this service when it was profiled, so do not trust these figures."
        )
    if fit and not fit.slots_known and not scenario.service.spec().cores_are_the_limit:
        warnings.append(
            f"service.slots, {scenario.service.slots}, is only a lower bound, so the real service may be "
            "faster under load. If you know the number, write it there and set fit.slots_known to true."
        )
    if (time.largest_size or 0) > MAX_SIZE:
        warnings.append(
            f"Service times are cut at {MAX_SIZE:,.0f} times their mean, {MAX_SIZE * time.mean_s:,.4g} s, "
            "and the last of service.time.quantiles is longer."
        )
    return warnings


def too_many_cycles() -> SettingError:
    return SettingError(
        f"the run would record more than {MAX_CYCLE_ROWS:,} worker-cycles; "
        "lower alpha, the duration or the number of workers"
    )


def require_records(plan: Plan, needed_by: str) -> None:
    """Refuse a run that is too long to keep a row for each request."""
    if excess := _past_the_record_limit(plan):
        raise SettingError(f"{excess.problem}, since {needed_by} keeps a row for each request; {excess.fits}")


class _Excess(NamedTuple):
    problem: str
    fits: str
    """The change that brings the run within the limit."""


def _past_the_record_limit(plan: Plan) -> _Excess | None:
    scenario = plan.scenario
    preloaded = sum(worker.w0 for worker in plan.workers)
    if (requests := plan.schedule.expected_requests + preloaded) > MAX_REQUESTS:
        problem = f"the run would have {requests:,.0f} requests; the limit is {MAX_REQUESTS:,}"
        tries = most_tries(scenario.client, requests) if scenario.client else requests
        fits_s = plan.schedule.duration_with(MAX_REQUESTS * requests / tries - preloaded)
        fits_s = min(fits_s, MAX_SCALED_S) if scenario.scaling else fits_s
        return _Excess(problem, f"a duration of {fits_s:,} s would fit" if fits_s else "lower the load")
    if scenario.scaling and scenario.duration > MAX_SCALED_S:
        problem = f"an autoscaled run may last at most {MAX_SCALED_S // 86_400} days"
        return _Excess(problem, f"a duration of {MAX_SCALED_S:,} s would fit")
    return None


def _is_long(plan: Plan) -> bool:
    """Whether it keeps only figures for each interval. It refuses a run that should, and cannot."""
    scenario = plan.scenario
    if scenario.keep == "requests":
        require_records(plan, 'keep = "requests"')
        return False
    excess = _past_the_record_limit(plan)
    if not excess and not scenario.keep:
        return False
    if changes := why_not_compiled(scenario):
        if scenario.keep or not excess:
            raise SettingError(f'keep = "intervals" needs the compiled simulator. To use it, {changes}')
        raise SettingError(
            f"{excess.problem}, so {excess.fits}. Only the compiled simulator goes past that. "
            f"To use it, {changes}"
        )
    if (requests := plan.schedule.expected_requests) > MAX_LONG_REQUESTS:
        raise SettingError(
            f"the run would have {requests:,} requests; the limit is {MAX_LONG_REQUESTS:,}, "
            f"so a duration of {plan.schedule.duration_with(MAX_LONG_REQUESTS):,} s would fit"
        )
    return True


def _check_size(plan: Plan) -> None:
    scenario = plan.scenario
    requests = plan.schedule.expected_requests + sum(worker.w0 for worker in plan.workers)
    if scenario.client and (tries := most_tries(scenario.client, requests)) > MAX_REQUESTS:
        raise SettingError(
            f"a retry storm could take the run to {tries:,.0f} tries, and the limit is {MAX_REQUESTS:,}; "
            "lower client.retries or the duration, or set client.budget"
        )
    if aimd_cycle_rows(plan) > MAX_CYCLE_ROWS:
        raise too_many_cycles()


def aimd_cycle_rows(plan: Plan) -> float:
    """About how many cycle rows a run under the paper's admission will record. 0 under any other policy."""
    scenario, workers, arrivals = plan.scenario, plan.workers, plan.schedule.expected_requests
    if not (arrivals and workers and scenario.admission_policy().traits.follows_paper):
        return 0.0
    growth = load_per_period(workers)
    # T* = λ / growth, but no cycle is shorter than one credit takes to accrue.
    period_s = max(arrivals / scenario.duration / growth, growth**-0.5)
    return float(min(scenario.duration / period_s, 20 * arrivals) * len(workers))
