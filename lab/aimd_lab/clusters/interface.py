"""What every cluster backend provides: observe the replicas, set their count, and set a CPU limit.

To add a kind of cluster, subclass `Cluster`, and return it from `find_cluster` in connection.py.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple, Self

from aimd_shared.errors import AimdError

WorkerEntry = Mapping[str, Any]
"""An entry of `workers` in the dispatcher's GET /state."""


class ClusterError(AimdError):
    """The system that runs the workers refused a call, or did not answer."""


class ClusterUnreachable(ClusterError):
    """It did not answer, so the same call may succeed later."""


class ClusterView(NamedTuple):
    """A cluster at one moment. A replica is named by its backend: a container's id, say, or a pod's name."""

    wanted: int
    """The count that was last set, by anybody."""
    replicas: Sequence[str]
    """Those that are running or starting, oldest first. One that has been told to stop is left out."""
    fixed: Sequence[str] = ()
    """Workers that the count does not cover, such as the paper's four. They can still get a CPU limit."""
    autoscaler: str = ""
    """The cluster's own autoscaler, if one sets the count."""
    reason: str = ""
    """Why that autoscaler wants this count."""


class Cluster(ABC):
    """Runs workers as interchangeable replicas. Only `close` may wait for one to start or stop."""

    expected_start_s = 0.0
    """A first guess at how long a new replica takes to join the dispatcher."""

    @abstractmethod
    def observe(self) -> ClusterView:
        """Raises ClusterError if a start or a stop has failed since the last call."""

    @abstractmethod
    def set_count(self, count: int, remove: Collection[str] = ()) -> None:
        """Stop the replicas in `remove`, and then start or stop others until there are `count`."""

    def set_cpu_limit(self, replica: str, cores: float | None) -> None:
        """Returns once the limit is in force. None lifts it."""
        raise ClusterError("the workers of this cluster cannot be given a CPU limit")

    def prepare(self, count: int) -> None:  # noqa: B027
        """A hint that `count` more replicas will be asked for soon, so that slow steps can begin now."""

    def replica_of(self, worker: WorkerEntry) -> str:
        """The replica in which a worker runs. A container and a pod give the worker their name as host."""
        return str(worker["host"])

    def close(self) -> None:  # noqa: B027
        """Finish the changes under way, and clean up. The replicas keep running."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
