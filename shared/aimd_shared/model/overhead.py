"""What timers and Redis add to a live request's latency, as the services' own probes measured it."""

from collections.abc import Iterable
from statistics import median
from typing import NamedTuple

from aimd_shared.records import ProbeRecord


class Overhead(NamedTuple):
    """One process's overhead, as means over some of its probe records. All zero in a simulation."""

    lateness_s: float = 0.0
    """How long after its due time a timer was handled."""
    transit_s: float = 0.0
    """For a worker, the time from admission until the request reached it. For the dispatcher, a round
    trip to Redis."""
    round_trip_s: float = 0.0
    """A worker's round trip to Redis."""
    step: int = 1
    """How many requests the process handled at a time. It is above 1 at high rates."""

    @staticmethod
    def of(probes: Iterable[ProbeRecord]) -> "Overhead":
        rows = list(probes)

        def per(total: str, count: str) -> float:
            divisor = sum(getattr(row, count) for row in rows)
            return float(sum(getattr(row, total) for row in rows) / divisor) if divisor else 0.0

        return Overhead(
            lateness_s=per("lateness", "timers"),
            transit_s=per("transit", "trips"),
            round_trip_s=median(row.round_trip for row in rows) if rows else 0.0,
            step=int(per("timers", "steps")) or 1,
        )


def overhead_terms(dispatcher: Overhead, worker: Overhead, queued_share: float) -> tuple[float, float]:
    """The seconds that late timers add to a request's latency, and the seconds that Redis adds.

    Latency is the mean of a start and a finish. A worker's late timer delays every finish, but it delays
    a start only if the request had to queue. `queued_share` is the share of requests that did.
    """
    lateness_s = dispatcher.lateness_s + worker.lateness_s * (1 + queued_share) / 2
    return lateness_s, dispatcher.transit_s + worker.transit_s
