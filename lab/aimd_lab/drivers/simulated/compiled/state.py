"""The arrays that hold a compiled simulation. A request is a number, and a replica is a row."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Records = NDArray[Any]
NONE = -1
"""No request, or no replica."""

RANDOM, STICKY, ROUND_ROBIN, SHORTEST_QUEUE, TWO_CHOICES, PULL = range(6)
"""The load balancers. Those from ROUND_ROBIN on look at the lengths of queues."""
QUEUED, IN_SERVICE, DONE, EXPIRED = range(4)
"""The stages of a request."""
VISITS, WITH_ROOM, FULL = range(3)
"""The rankings of replicas: by their next event, and the balancer's two."""
RETURNED, CHOSEN = range(2)
"""The dispatcher's lists: requests that a stopped replica gave back, and those that are being admitted."""


def record(**names_by_type: str) -> np.dtype[Any]:
    fields = [(name, kind) for kind, names in names_by_type.items() for name in names.split()]
    return np.dtype(fields, align=True)


REQUEST = record(
    f8="arrived size admitted started finished", i8="following", u4="turn", i4="worker row stage"
)
"""`following` is the next request in its list, and `turn` counts its replica's starts before its own.

`worker` is the number in its replica's name, or 0 while it has none, and `row` is that replica's row.
"""
REPLICA = record(
    f8="due_at cores_due_at done_at throttled_at period_ends_at quota_left_s cores_time given_s "
    "work stepped_at ready_at first_admitted_at",
    i8="number name_order is_open length known_length place computing pausing admitted started served",
)
"""The floats are those of `ServiceModel` and `SharedCores`. `known_length` is what the balancer was told."""
ENTRY = record(f8="key", i8="tie item")
"""In a heap or a ranking. The lowest key comes first, and among equal keys the lowest tie."""
LIST = record(i8="first last")
CONNECTION = record(f8="closes_at", i8="row number")
RUN = record(
    f8="cpu_s pause_s network_s quota_s timeout_s full_at lifetime_s now times_s last_ended_at",
    i8="slots whole_cores balancer mask arrived taken backlog ended next_to_expire stamps "
    "candidates next_draw observed",
)
"""The settings, and then the counters. `times_s` is all finishing times less all arrival times."""


class State(NamedTuple):
    run: Records
    """One RUN."""
    requests: Records
    """A ring: request n is at `n & run.mask`. After the last one comes an arrival at infinity."""
    replicas: Records
    computing: Records
    """For each replica, a heap of the requests that are using its cores."""
    pausing: Records
    """For each replica, a heap of the requests that have computed and still hold a slot."""
    waiting: Records
    """For each replica, the list of requests that wait for a slot."""
    answering: Records
    """For each replica, the list of requests whose answer is on its way."""
    dispatcher: Records
    rankings: Records
    candidates: NDArray[np.int64]
    """The rows that a random choice is made among."""
    connections: Records
    draws: NDArray[np.float64]
    """The balancer's next random numbers."""
    observed: NDArray[np.int64]
    """The rows of the replicas that the autoscaler sees."""
    seen_counts: NDArray[np.int64]
    """For each of those, the requests that it holds, and those that it has served."""
    seen_amounts: NDArray[np.float64]
    """For each of those, the seconds since it became ready, and the work that it has done."""
