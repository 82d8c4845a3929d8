"""Autoscales a cluster that is already running: Compose's, or that of `aimd up`."""

import contextlib
import signal
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import asdict
from math import inf
from typing import Any

from aimd_lab.drivers.containers.machines import Containers
from aimd_lab.drivers.containers.scaling import find_project
from aimd_lab.drivers.live_scaling import LiveAutoscaler, Machines, Worker, within_local_limit
from aimd_lab.drivers.local.machines import Supervised
from aimd_lab.scenarios.plan import resolve_scaling
from aimd_shared.client import Client, Refused, Unreachable
from aimd_shared.control.registry import built_in_traits
from aimd_shared.errors import AimdError, SettingError
from aimd_shared.records import ReplicaRecord
from aimd_shared.scenario import parse_scenario

_FORGOTTEN_AFTER_S = 12.0
_OUTAGE_S, _RETRY_S = 300.0, 1.0
"""It waits out an outage in short tries, so that it can be stopped in between."""


@contextlib.contextmanager
def autoscaling(
    url: str,
    token: str | None,
    project: str | None,
    scaling: Mapping[str, Any],
    capacity: float | None,
    on_record: Callable[[ReplicaRecord], object],
) -> Iterator[tuple[LiveAutoscaler, list[str]]]:
    """It runs in a thread until the block ends. If it fails, it interrupts the block as Ctrl-C would.

    `scaling` is a `[scaling]` table. The second thing given to the block is the warnings.
    """
    with Client(url, token=token, retry_for=0) as probe:
        probe.request("GET", "/records")
        state = _once_unclaimed(probe)
    with contextlib.ExitStack() as stack:
        client = stack.enter_context(Client(url, token=token, retry_for=_RETRY_S))
        machines: Machines
        if state["supervised"]:
            count = sum(worker["name"].isdecimal() for worker in state["workers"])
            machines = Supervised(client, count)
        else:
            machines = containers = stack.enter_context(Containers(find_project(url, project)))
            count = containers.count
        capacity = capacity or _capacity(list(machines.identify(state["workers"]).values()))
        # Only the count and the capacity matter. The cluster's own policies are not ours to choose.
        template = {"alpha": 1, "beta": 0.5, "count": count, "max_rate": capacity}
        settings = {"admission": "aimd", "load": {"rate": 1}, "workers": [template], "scaling": scaling}
        try:
            scenario, warnings = resolve_scaling(parse_scenario(settings))
        except SettingError as error:
            raise SettingError(str(error).replace("a max_rate,", "a max_rate, or give --capacity:")) from None
        scenario, more = within_local_limit(scenario)
        autoscaler, stop = LiveAutoscaler(scenario, client, machines, on_record), threading.Event()
        with ThreadPoolExecutor(1) as pool:
            loop = pool.submit(_keep_scaling, autoscaler, client, stop)
            loop.add_done_callback(lambda done: _interrupt_on_failure(done, stop))
            try:
                yield autoscaler, warnings + more
            except KeyboardInterrupt:
                pass
            finally:
                stop.set()
        loop.result()


def _keep_scaling(autoscaler: LiveAutoscaler, client: Client, stop: threading.Event) -> None:
    wait_s, answered_at = 0.0, time.monotonic()
    try:
        while not stop.wait(wait_s):
            try:
                wait_s, answered_at = autoscaler.step(client.state()), time.monotonic()
            except (Unreachable, Refused) as error:
                passing = isinstance(error, Unreachable) or error.status >= 500
                if not passing or time.monotonic() > answered_at + _OUTAGE_S:
                    raise
                autoscaler.on_outage()
    finally:
        with contextlib.suppress(AimdError):
            autoscaler.close()


def _interrupt_on_failure(loop: Future[None], stop: threading.Event) -> None:
    if loop.exception() and not stop.is_set():
        signal.raise_signal(signal.SIGINT)


def _once_unclaimed(client: Client) -> dict[str, Any]:
    """The dispatcher remembers an autoscaler for some seconds after it has stopped."""
    give_up_at = time.monotonic() + _FORGOTTEN_AFTER_S
    while (state := client.state()).get("scaling"):
        if time.monotonic() > give_up_at:
            raise AimdError(f"another autoscaler ({state['scaling']['policy']}) is at work on this cluster")
        time.sleep(0.5)
    return dict(state)


def _has_fixed_rate(worker: Worker) -> bool:
    # The dispatcher of an older release reports only the policy's name.
    traits = worker.get("traits") or asdict(built_in_traits("allocation", worker["allocation"]))
    return bool(traits["fixed_rate"])


def _capacity(workers: Sequence[Worker]) -> float | None:
    fixed = [worker["gamma"] for worker in workers if _has_fixed_rate(worker)]
    least = min(filter(None, [*fixed, *(worker["max_rate"] for worker in workers)]), default=inf)
    return None if least == inf else float(least)
