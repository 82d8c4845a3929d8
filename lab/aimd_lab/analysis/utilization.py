"""How busy the replicas of a modelled service were, while requests were arriving."""

import numpy as np

from aimd_lab.analysis.indexed import IndexedRun
from aimd_lab.analysis.results import Utilization
from aimd_lab.runs.run import Run
from aimd_shared.scenario import Scenario


def utilization(records: IndexedRun) -> Utilization | None:
    """None for a run with no `[service]`, or one in which no replica ever served."""
    run = records.run
    if run.scenario is None or run.scenario.service is None:
        return None
    replica_s = serving_seconds(run, run.scenario)
    if not replica_s > 0:
        return None
    service = run.scenario.service.spec()
    capacity = run.scenario.replica_capacity(records.traits.allocation)

    done = records.requests.view(records.done)
    freed_at = np.maximum(done.finished - service.network_s, done.started)
    in_slot_s = np.minimum(freed_at, run.duration_s) - np.minimum(done.started, run.duration_s)
    # A request that is still in its slot at the end counts in proportion.
    counted = np.divide(in_slot_s, freed_at - done.started, out=np.zeros(len(done)), where=in_slot_s > 0)
    return Utilization(
        replica_capacity=capacity,
        load_share=int(records.first_tries.sum()) / (capacity * replica_s),
        busy_slots_share=float(in_slot_s.sum()) / (service.slots * replica_s),
        cpu_cores=float((done.size * counted).sum()) * service.cpu_s / replica_s,
    )


def serving_seconds(run: Run, scenario: Scenario) -> float:
    """Of the replicas that were serving, which leaves out those that were still starting."""
    end = run.duration_s
    scaled = scenario.workers[0].count if len(run.replicas) else 0
    rows = run.replicas
    seconds = float((np.diff(np.minimum(rows.time, end), append=end) * (rows.ready + rows.draining)).sum())
    seconds += end * sum(int(spec.name) > scaled for spec in scenario.initial_workers())
    for event in scenario.events:
        if event.worker > scaled:
            left_s = max(end - event.at, 0.0)
            seconds += left_s if event.action == "join" else -left_s
    return seconds
