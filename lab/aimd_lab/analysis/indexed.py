"""A run's records, prepared for analysis: workers are numbered, and common selections are made once."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf

import numpy as np
from numpy.typing import NDArray

from aimd_lab.runs.run import Columns, Counts, Cycles, Floats, Requests, Run, Texts
from aimd_shared.control import WorkerSpec
from aimd_shared.control.traits import Traits
from aimd_shared.model.setup import RealWork, WorkerSetup

Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class IndexedRun:
    run: Run
    names: list[str]
    """In natural order: 2 before 10."""
    requests: Requests
    request_worker: Counts
    """An index into `names`; -1 for a request that no worker got."""
    done: Mask
    """Served, with every timestamp."""
    offered: Mask
    """Sent by a client, unlike the requests that stand for w0."""
    offered_at: Floats
    """The scheduled time, or the arrival of a request that has none."""
    arrivals: Floats
    """The sorted offering times of the requests that the dispatcher accepted."""
    cycles: Cycles
    """Sorted by worker, then by start."""
    cycle_worker: Counts
    traits: Traits

    def workers_of(self, table: Columns) -> Counts:
        """Each row's index into `names`. It is `len(names)` for the dispatcher and for unknown workers."""
        numbers = {name: number for number, name in enumerate(self.names)}
        return np.fromiter((numbers.get(name, len(numbers)) for name in table.worker), np.int64, len(table))

    @property
    def rescaled(self) -> bool:
        """Whether an autoscaler changed the workers. Such a run is one phase, with no steady state."""
        ready = self.run.replicas.ready
        return bool(np.any(ready != ready[:1])) and not self.run.scaled_by_hand

    @cached_property
    def expired(self) -> Mask:
        return np.asarray(self.requests.outcome == "expired")

    @cached_property
    def first_tries(self) -> Mask:
        """The load as it was offered, before any refusal or retry."""
        return np.asarray(self.offered & (self.requests.try_number == 1))

    def by_policy(self) -> list[tuple[float, float, "IndexedRun"]]:
        """For each pair of policies in turn: from when, until when, and these records with its traits."""
        periods = self.run.setup.policies if self.run.setup else ()
        if not periods:
            return [(-inf, inf, self)]
        found = []
        for period in periods:
            run = replace(self.run, admission=period.admission, allocation=period.allocation)
            start = -inf if period is periods[0] else period.start_s
            end = inf if period is periods[-1] else period.end_s
            found.append((start, end, replace(self, run=run, traits=period.traits)))
        return found

    def under_policy_at(self, moment: float) -> "IndexedRun":
        return [records for start, _, records in self.by_policy() if start <= moment][-1]

    def setup_of(self, worker: str) -> WorkerSetup:
        scenario = self.run.scenario
        if scenario is None:
            return self.run.setup.workers.get(worker, WorkerSetup()) if self.run.setup else WorkerSetup()
        spec = self._scenario_workers.get(worker)
        service = scenario.service
        real_work = RealWork.of_service(service.spec(), self.traits.allocation) if service else None
        alphas, max_rate = ((spec.alpha,), spec.max_rate) if spec else ((), None)
        return WorkerSetup(alphas, scenario.actuation_delay, real_work, max_rate)

    @cached_property
    def _scenario_workers(self) -> dict[str, WorkerSpec]:
        scenario = self.run.scenario
        if scenario is None:
            return {}
        # The replicas that an autoscaler starts are like the first group, which may begin with none.
        replicas = {name: scenario.workers[0].spec(name) for name in self.names} if scenario.scaling else {}
        return replicas | {spec.name: spec for spec in scenario.worker_specs()}

    @property
    def follows_paper(self) -> bool:
        return self.traits.follows_paper

    @property
    def has_clearances(self) -> bool:
        return self.traits.admission.announces_cycles


def index_run(run: Run) -> IndexedRun:
    requests = run.requests
    usable = np.flatnonzero(np.isfinite(run.cycles.start) & (run.cycles.period > 0))
    cycles = run.cycles.view(usable)
    names = sorted({*cycles.worker, *requests.worker} - {""}, key=_natural_key)
    numbers = {"": -1} | {name: number for number, name in enumerate(names)}
    cycle_worker, request_worker = _numbered(cycles.worker, numbers), _numbered(requests.worker, numbers)
    order = np.lexsort((cycles.start, cycle_worker))
    order = order[cycle_worker[order] >= 0]
    timed = np.isfinite(requests.arrived + requests.admitted + requests.started + requests.finished)
    unscheduled = np.isnan(requests.scheduled)
    # In a scenario's run only w0 has no schedule. In a measured one, any client's job may lack it.
    offered = ~unscheduled if run.scenario else np.ones(len(requests), dtype=bool)
    offered_at = requests.scheduled
    if unscheduled.any():
        offered_at = np.where(unscheduled, requests.arrived, offered_at)
    accepted = offered & (requests.outcome != "rejected") & np.isfinite(offered_at)
    return IndexedRun(
        run=run,
        names=names,
        requests=requests,
        request_worker=request_worker,
        done=(requests.outcome == "done") & timed & (request_worker >= 0),
        offered=offered,
        offered_at=offered_at,
        arrivals=np.sort(offered_at[accepted]),
        cycles=run.cycles.select(usable[order]),
        cycle_worker=cycle_worker[order],
        traits=_traits(run, cycles),
    )


def _traits(run: Run, cycles: Cycles) -> Traits:
    """A user's policy may announce cycles without saying so in its traits. Its records show it."""
    # A row that is only an allocation interval has one admission rate, not a ramp.
    ramped = np.count_nonzero(cycles.u != cycles.u_av) > len(cycles) / 2
    traits = run.traits
    if ramped or np.isfinite(cycles.start_rate).any():
        return replace(traits, admission=replace(traits.admission, announces_cycles=True))
    return traits


def _numbered(workers: Texts, numbers: dict[str, int]) -> Counts:
    return np.fromiter(map(numbers.__getitem__, workers), np.int64, len(workers))


def _natural_key(name: str) -> tuple[str, str]:
    return re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), name), name
