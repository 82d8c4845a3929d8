"""What an autoscaler's decisions cost."""

import numpy as np

from aimd_lab.analysis.results import ReplicaChange, ScalingResult
from aimd_lab.runs.run import Replicas, Run

MOST_DECISIONS = 1000
"""The results list at most this many decisions. replicas.csv has them all."""


def scaling_result(run: Run) -> ScalingResult | None:
    """None for a run with no autoscaler. Cost counts until the last request has finished."""
    if not len(run.replicas):
        return None
    end = float(np.nanmax(run.requests.finished, initial=run.duration_s))
    scaling = run.scenario and run.scenario.scaling
    return cost_of(run.replicas, end, scaling.policy or "" if scaling else "")


def cost_of(rows: Replicas, end: float, policy: str) -> ScalingResult:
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
    )


def ready_times(rows: Replicas) -> dict[str, float]:
    """When each replica that was started during the run became ready."""
    joined = np.flatnonzero(np.diff(rows.ready) > 0) + 1
    return dict(zip(rows.replica[joined], rows.time[joined].tolist(), strict=True))
