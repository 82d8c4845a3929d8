"""Replicas as local processes."""

import signal
from collections.abc import Callable, Sequence

from aimd_lab.drivers.live_scaling import Machines, Worker
from aimd_lab.drivers.local.child import Child
from aimd_shared.client import Client


class Processes(Machines):
    """Of `aimd run`. Each starts at the decision and is held back, so that Python's own start is hidden."""

    def __init__(self, running: dict[str, Child], spawn_held: Callable[[str], Child]) -> None:
        self._running, self._spawn_held = running, spawn_held
        self._held: dict[str, Child] = {}

    def prepare(self, replica: str) -> None:
        self._held[replica] = self._spawn_held(replica)

    def launch(self, replica: str) -> bool:
        self._running[replica] = self._held.pop(replica)
        self._running[replica].release()
        return True

    def stop(self, replica: str) -> bool:
        if child := self._running.pop(replica, None) or self._held.pop(replica, None):
            child.process.send_signal(signal.SIGTERM)
        return True

    def identify(self, workers: Sequence[Worker]) -> dict[str, Worker]:
        return {worker["name"]: worker for worker in workers if worker["name"] in self._running}


class Supervised(Machines):
    """Of `aimd up`, which takes only a count, and stops its newest worker first."""

    lead_s = 1.0

    def __init__(self, client: Client, count: int) -> None:
        self._client = client
        self._stack = [str(number) for number in range(1, count + 1)]
        self._draining: Sequence[str] = ()
        self._names: dict[str, str] = {}
        self._stopped: set[str] = set()

    def on_draining(self, replicas: Sequence[str]) -> None:
        self._draining = replicas

    def launch(self, replica: str) -> bool:
        # Otherwise the new one would be the next to be stopped.
        if not self._draining:
            self._resize([*self._stack, replica])
        return not self._draining

    def stop(self, replica: str) -> bool:
        if replica in self._stack[:-1]:
            return False
        if replica in self._stack:
            self._resize(self._stack[:-1])
            self._stopped.add(self._names.get(replica, ""))
        return True

    def identify(self, workers: Sequence[Worker]) -> dict[str, Worker]:
        self._stopped &= {worker["name"] for worker in workers}
        own = [
            worker for worker in workers if worker["name"].isdecimal() and worker["name"] not in self._stopped
        ]
        found = dict(zip(self._stack, sorted(own, key=lambda worker: int(worker["name"])), strict=False))
        self._names = {replica: worker["name"] for replica, worker in found.items()}
        return found

    def _resize(self, stack: list[str]) -> None:
        self._client.request("PUT", "/scale", {"workers": len(stack)})
        self._stack = stack
