"""What a run's replicas cost, whether an autoscaler chose their number or it was fixed."""

import numpy as np

from aimd_lab.analysis.results import ReplicaChange, ScalingResult
from aimd_lab.runs.run import Counts, Floats, Replicas, Run
from aimd_shared.records import ReplicaRecord
from aimd_shared.scenario import Scenario

MOST_DECISIONS = 1000
"""The results list at most this many decisions. replicas.csv has them all."""
_AT_THE_START = "the count at the start"


def scaling_result(run: Run) -> ScalingResult | None:
    """None for a fixed count that has no price."""
    return replicas_used(run) if len(run.replicas) or run.price is not None else None


def replicas_used(run: Run) -> ScalingResult | None:
    """None if the count is not known. Cost counts until the last request has finished."""
    if not len(rows := replica_rows(run)):
        return None
    scaling = run.scenario and run.scenario.scaling
    return cost_of(rows, run.end_s, scaling.policy or "" if scaling else "", run.price)


def replica_rows(run: Run) -> Replicas:
    """The count over time. With no autoscaler, every worker is a replica."""
    if len(run.replicas):
        return run.replicas
    if run.scenario:
        return timeline_rows(run.scenario)
    count = run.fixed_count
    return Replicas.from_rows([] if count is None else [ReplicaRecord(0.0, count, count, _AT_THE_START)])


def timeline_rows(scenario: Scenario) -> Replicas:
    count = len(scenario.initial_workers())
    rows = [ReplicaRecord(0.0, count, count, _AT_THE_START)]
    for event in scenario.timeline():
        count += 1 if event.action == "join" else -1
        rows.append(
            ReplicaRecord(event.at, count, count, f"the scenario has worker {event.worker} {event.action}")
        )
    return Replicas.from_rows(rows)


def replica_seconds_between(rows: Replicas, counts: Counts, edges: Floats) -> Floats:
    """The integral of `counts`, which has a count for each row, from each edge to the next."""
    times = np.append(rows.time, max(rows.time[-1], edges[-1]))
    so_far = np.append(0.0, np.cumsum(np.diff(times) * counts))
    return np.asarray(np.diff(np.interp(edges, times, so_far)))


def mean_ready_between(run: Run, edges: Floats) -> Floats:
    """The mean count of ready replicas from each edge to the next, in a simulation with no events."""
    rows = replica_rows(run)
    not_scaled = (
        sum(group.count for group in run.scenario.workers[1:]) if run.scenario and len(run.replicas) else 0
    )
    return replica_seconds_between(rows, rows.ready + not_scaled, edges) / np.diff(edges)


def cost_at(price: float, replica_seconds: float) -> float:
    return price * replica_seconds / 3600


def cost_of(rows: Replicas, end: float, policy: str, price: float | None = None) -> ScalingResult:
    rows = rows.select(rows.time <= max(end, rows.time.min()))
    seconds = np.diff(np.minimum(rows.time, end), append=end)
    # A dot product would round differently with different numbers of threads.
    paid = float((seconds * (rows.wanted + rows.draining)).sum())
    steps = np.diff(rows.wanted)
    return ScalingResult(
        policy=policy,
        seconds=end,
        replica_seconds=paid,
        ready_seconds=float((seconds * rows.ready).sum()),
        mean_replicas=paid / end if end else float(rows.wanted[0]),
        fewest=int(rows.wanted.min()),
        most=int(rows.wanted.max()),
        changes=int(np.count_nonzero(steps)),
        started=int(steps[steps > 0].sum()),
        decisions=tuple(
            ReplicaChange(
                float(rows.time[n + 1]), int(rows.wanted[n]), int(rows.wanted[n + 1]), rows.reason[n + 1]
            )
            for n in np.flatnonzero(steps)[:MOST_DECISIONS]
        ),
        price=price,
        cost=None if price is None else cost_at(price, paid),
    )


def ready_times(rows: Replicas) -> dict[str, float]:
    """When each replica that was started during the run became ready."""
    joined = np.flatnonzero(np.diff(rows.ready) > 0) + 1
    return dict(zip(rows.replica[joined], rows.time[joined].tolist(), strict=True))
