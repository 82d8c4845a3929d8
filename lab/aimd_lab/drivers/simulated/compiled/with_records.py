"""A compiled run with a row for each request. It gives the tables that the event loop gives."""

from collections.abc import Callable, Iterator
from itertools import chain, islice
from math import nan
from random import Random

import numpy as np

from aimd_lab.drivers.simulated.compiled.cluster import Block, CompiledCluster
from aimd_lab.drivers.simulated.compiled.driving import Driven, drive
from aimd_lab.drivers.simulated.compiled.state import DONE, EXPIRED, Records
from aimd_lab.drivers.simulated.log import SimulatedLog
from aimd_lab.drivers.simulated.requests import compacted
from aimd_lab.runs.run import Floats, Replicas, Requests
from aimd_lab.scenarios.plan import Plan
from aimd_shared.control.queue.cycle_log import CycleLog, Totals
from aimd_shared.scenario import Scenario

REQUESTS_AT_ONCE = 32_768
_KEPT = ("arrived", "size", "admitted", "started", "finished", "worker", "stage")


def simulate_with_records(
    plan: Plan, log: SimulatedLog, give_up_at: float, probes: bool, on_progress: Callable[[float], object]
) -> tuple[Requests, Replicas]:
    """The cycles, rates and probes go to `log`."""
    scenario = plan.scenario
    parts: dict[str, list[Records]] = {name: [] for name in _KEPT}

    def keep(ended: Records) -> None:
        for name, column in parts.items():
            column.append(ended[name].copy())

    cluster = CompiledCluster(
        scenario, scheduled_blocks(plan), balancers_own_draws(scenario), keep, lambda at, _: on_progress(at)
    )
    driven = drive(scenario, cluster, give_up_at, log if probes else None)
    _log_lifetimes(scenario, driven, log)
    keep(cluster.state.requests[:0])
    columns = {name: np.concatenate(parts.pop(name)) for name in _KEPT}
    return _table(scenario, columns), driven.replicas


def scheduled_blocks(plan: Plan) -> Iterator[Block]:
    requests = iter(plan.schedule)
    while len(pairs := np.fromiter(chain.from_iterable(islice(requests, REQUESTS_AT_ONCE)), np.float64)):
        yield pairs[0::2].copy(), pairs[1::2].copy()


def balancers_own_draws(scenario: Scenario) -> Callable[[int], Floats]:
    """The numbers that the balancer's own generator would give. numpy has the same Mersenne Twister."""
    generator: Random = getattr(scenario.admission_policy(), "generator", Random(0))
    *key, position = generator.getstate()[1]
    twister = np.random.MT19937()
    twister.state = {"bit_generator": "MT19937", "state": {"key": np.array(key, np.uint32), "pos": position}}
    return np.random.Generator(twister).random


def _log_lifetimes(scenario: Scenario, driven: Driven, log: SimulatedLog) -> None:
    """With no pace, a worker has one cycle row, from its first request on, and γ is its capacity."""
    assert scenario.service
    capacity = scenario.service.spec().capacity
    specs = {spec.name: spec for spec in scenario.worker_specs()}
    for life in driven.lifetimes:
        if life.admitted:
            spec = specs.get(life.name) or scenario.workers[0].spec(life.name)
            end = driven.closed_at if life.stopped_at is None else life.stopped_at
            allowed = capacity * (end - life.first_admitted_at)
            cycles = CycleLog(spec, log.add_cycle)
            # The first request has already started when the row opens.
            cycles.begin_row(Totals(life.first_admitted_at, 0.0, 0, 1, 0.0, 0.0, 0))
            cycles.begin_row(Totals(end, life.waiting, life.admitted, life.started, allowed, 0.0, 1))
            log.add_rate(life.first_admitted_at, life.name, capacity)
        if life.stopped_at is not None:
            log.add_rate(life.stopped_at, life.name, 0.0)


def _table(scenario: Scenario, columns: dict[str, Records]) -> Requests:
    stage, count = columns["stage"], len(columns["stage"])
    outcomes = np.full(EXPIRED + 1, "unfinished", object)
    outcomes[[DONE, EXPIRED]] = "done", "expired"
    names = np.array(["", *map(str, range(1, columns["worker"].max(initial=0) + 1))], object)
    # A request whose answer was still on its way at the end has the time at which it was due.
    columns["finished"][stage < DONE] = nan
    return Requests(
        id=np.arange(count).astype(np.dtypes.StringDType()),
        worker=names[columns["worker"]],
        deadline=np.broadcast_to(scenario.client.timeout if scenario.client else nan, count),
        try_number=np.broadcast_to(np.int64(1), count),
        size=compacted(columns["size"]),
        scheduled=columns["arrived"],
        arrived=columns["arrived"],
        admitted=columns["admitted"],
        started=columns["started"],
        finished=columns["finished"],
        attempts=compacted((~np.isnan(columns["started"])).astype(np.int64)),
        outcome=compacted(outcomes[stage]),
    )
