"""From single runs to a point per setting, and from points to a comparison at equal capacity."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from math import isfinite
from statistics import fmean

from aimd_lab.experiments.compare.trials import Result


@dataclass(frozen=True)
class CurvePoint:
    """One setting of one policy. Each figure is the mean over the seeds."""

    policy: str
    setting: str
    mode: str
    seeds: int
    p50_s: float
    p99_s: float
    lowest_p99_s: float
    highest_p99_s: float
    capacity: float
    rate_changes_per_worker_s: float
    complete: bool
    """Whether every request of every seed was served."""


def points_of(results: Iterable[Result]) -> list[CurvePoint]:
    groups: dict[tuple[str, str, str], list[Result]] = defaultdict(list)
    for result in results:
        groups[result.policy, result.setting, result.mode].append(result)
    points = []
    for key, group in groups.items():
        services = [result.service for result in group]
        tails = [service.p99_s for service in services]
        points.append(
            CurvePoint(
                *key,
                seeds=len(group),
                p50_s=fmean(service.p50_s for service in services),
                p99_s=fmean(tails),
                lowest_p99_s=min(tails),
                highest_p99_s=max(tails),
                capacity=fmean(service.capacity for service in services),
                rate_changes_per_worker_s=fmean(service.rate_changes_per_worker_s for service in services),
                complete=all(map(isfinite, tails)) and not any(result.unserved for result in group),
            )
        )
    return points


def best_at_capacity(curve: Sequence[CurvePoint], capacity: float) -> CurvePoint | None:
    """The lowest p99 among the settings up to the first that spends at least `capacity`.

    Rounding up to a measured setting favours the curve and needs no interpolation. None if no setting
    spends that much: the sweep then does not show what the curve could do with it.
    """
    complete = [point for point in curve if point.complete]
    enough = min((point.capacity for point in complete if point.capacity >= capacity), default=None)
    if enough is None:
        return None
    return min((point for point in complete if point.capacity <= enough), key=lambda point: point.p99_s)
