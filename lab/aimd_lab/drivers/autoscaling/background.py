"""Autoscales a cluster that is already running, in a background thread: `aimd autoscale`."""

import contextlib
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from math import inf
from typing import Any

from aimd_lab.clusters.connection import Connection
from aimd_lab.clusters.interface import ClusterUnreachable
from aimd_lab.clusters.resize import require_no_autoscaler
from aimd_lab.drivers.autoscaling.autoscaler import LiveAutoscaler
from aimd_lab.drivers.autoscaling.capacity import CapacityWatch, capacity_of
from aimd_lab.drivers.autoscaling.wanted import WantedAutoscaler
from aimd_shared.client import Client, Refused, Unreachable
from aimd_shared.errors import AimdError
from aimd_shared.records import ReplicaRecord

_FORGOTTEN_AFTER_S = 12.0
_OUTAGE_S = 300.0
RETRY_S = 1.0
"""For the connection's client. An outage is waited out in short tries, so that Ctrl-C works in between."""


@contextlib.contextmanager
def autoscaling(
    connection: Connection,
    wanted: WantedAutoscaler,
    on_record: Callable[[ReplicaRecord], object],
) -> Iterator[tuple[LiveAutoscaler, list[str]]]:
    """Gives the autoscaler and any warnings, and runs it until the block ends.

    If the autoscaler fails, it interrupts the block as Ctrl-C would.
    """
    client, cluster = connection.client, connection.cluster
    client.request("GET", "/records")
    state = _state_once_free(client)
    view = cluster.observe()
    require_no_autoscaler(state, view)
    if not view.replicas:
        # A cluster that cannot start a replica should say so now, and not at the first request.
        cluster.prepare(1)
    workers = [worker for worker in state["workers"] if cluster.replica_of(worker) in view.replicas]
    scenario, warnings = wanted.scenario(len(view.replicas), wanted.capacity or capacity_of(workers))
    autoscaler = LiveAutoscaler(scenario, client, cluster, view, on_record)
    watch = CapacityWatch(capacity_of(workers))

    def step() -> float:
        if changed := watch.change(time.monotonic(), autoscaler.workers):
            autoscaler.restart_policy(
                wanted.scenario(len(view.replicas), min(changed, wanted.capacity or inf))[0]
            )
        return autoscaler.step(client.state())

    stop = threading.Event()
    with ThreadPoolExecutor(1) as pool:
        loop = pool.submit(_keep_scaling, autoscaler, step, stop)
        loop.add_done_callback(lambda done: _interrupt_on_failure(done, stop))
        try:
            yield autoscaler, warnings
        except KeyboardInterrupt:
            pass
        finally:
            stop.set()
    loop.result()


def _keep_scaling(autoscaler: LiveAutoscaler, step: Callable[[], float], stop: threading.Event) -> None:
    wait_s, answered_at = 0.0, time.monotonic()
    try:
        while not stop.wait(wait_s):
            try:
                wait_s, answered_at = step(), time.monotonic()
            except (Unreachable, ClusterUnreachable, Refused) as error:
                lasting = isinstance(error, Refused) and error.status < 500
                if lasting or time.monotonic() > answered_at + _OUTAGE_S:
                    raise
                autoscaler.on_outage()
    finally:
        with contextlib.suppress(AimdError):
            autoscaler.close()


def _interrupt_on_failure(loop: Future[None], stop: threading.Event) -> None:
    if loop.exception() and not stop.is_set():
        signal.raise_signal(signal.SIGINT)


def _state_once_free(client: Client) -> Any:
    """The dispatcher remembers an autoscaler that was killed for some seconds, so that much is waited for."""
    give_up_at = time.monotonic() + _FORGOTTEN_AFTER_S
    while (state := client.state()).get("scaling"):
        if time.monotonic() > give_up_at:
            raise AimdError(f"another autoscaler ({state['scaling']['policy']}) is at work on this cluster")
        time.sleep(0.5)
    return state
