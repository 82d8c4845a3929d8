"""Sets the number of workers by hand, and waits until the dispatcher has them."""

import time
from collections.abc import Mapping
from typing import Any

from aimd_lab.clusters.interface import Cluster, ClusterView
from aimd_shared.client import Client
from aimd_shared.errors import AimdError

_POLL_S = 0.2


def require_no_autoscaler(state: Mapping[str, Any], view: ClusterView) -> None:
    """Two that set the count would undo each other's work. `state` is the dispatcher's GET /state."""
    if status := state.get("scaling"):
        name = f" ({status['policy']})" if status["policy"] else ""
        raise AimdError(f"an autoscaler{name} sets the number of workers; stop it first")
    if view.autoscaler:
        raise AimdError(f"{view.autoscaler} sets the number of workers; delete it first")


def resize(cluster: Cluster, client: Client, count: int, wait_s: float) -> int:
    """Returns how many workers the dispatcher has, including any that were started some other way."""
    view = cluster.observe()
    require_no_autoscaler(client.state(), view)
    ours = set(view.replicas)
    cluster.set_count(count)
    deadline = time.monotonic() + wait_s
    while True:
        replicas = set(cluster.observe().replicas)
        workers = client.state()["workers"]
        ours |= replicas
        joined = ours & {cluster.replica_of(worker) for worker in workers}
        if len(replicas) == count and joined == replicas:
            return len(workers)
        if time.monotonic() > deadline:
            raise AimdError(
                f"asked for {count} workers, but the dispatcher has {len(workers)} after {wait_s:g} s; "
                "see the workers' logs, or give a longer --wait"
            )
        time.sleep(_POLL_S)
