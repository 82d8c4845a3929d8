"""Sets the number of workers by hand, and waits until the dispatcher has them."""

import time

from aimd_lab.clusters.interface import Cluster
from aimd_shared.client import Client
from aimd_shared.errors import AimdError

_POLL_S = 0.2


def resize(cluster: Cluster, client: Client, count: int, wait_s: float) -> int:
    """Returns how many workers the dispatcher has, including any that were started some other way."""
    ours = set(cluster.observe().replicas)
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
