"""The interface of an overload policy."""

from abc import ABC, abstractmethod
from math import inf
from typing import NamedTuple

from aimd_shared.control.ranges import Searchable
from aimd_shared.control.traits import OverloadTraits

REFUSE, ACCEPT = 0.0, inf


class Pressure(NamedTuple):
    """The state of the cluster when a request arrives. It does not include the arrival rate."""

    now: float
    unfinished: int
    """Accepted requests that have not ended, wherever they wait."""
    workers: int
    service_rate: float
    """Σγ_i, with each γ_i capped at its worker's limit."""
    rate_limit: float
    """The sum of the workers' limits, from max_rate, a fixed γ or a slow handler. inf if one has none."""
    alpha: float
    """Σα_i."""
    period_s: float
    """The length of the last cycle, or 0 if there was none."""
    autoscaled: bool = False
    """Whether an autoscaler decides the number of workers."""


class Offer(NamedTuple):
    """A new request, not yet accepted."""

    size: float
    deadline_s: float
    """Seconds from now. It is inf if the request has none."""


class Ending(NamedTuple):
    """What became of an accepted request."""

    waited_s: float
    """Until it started or was dropped."""
    sojourn_s: float
    """Its response time: from its arrival until it finished or was dropped."""
    deadline_s: float
    expired: bool


class OverloadPolicy(Searchable, ABC):
    """Runs in every dispatcher. Options arrive as keyword arguments of the constructor."""

    traits = OverloadTraits()

    @abstractmethod
    def decide(self, seen: Pressure, offer: Offer) -> float:
        """Return REFUSE, ACCEPT, or the seconds that the request may wait in each queue.

        The limit on waiting applies only to a request that has a deadline.
        """

    def on_end(self, now: float, ending: Ending) -> None:
        """An accepted request has been served or has expired."""
