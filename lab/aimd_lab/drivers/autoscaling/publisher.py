"""Tells the dispatcher what the autoscaler has decided."""

from collections.abc import Mapping

from aimd_shared.client import Client
from aimd_shared.control.scaling.replica_set import ReplicaSet

_REPEAT_S = 2.0
"""The dispatcher forgets an autoscaler that has been silent for 10 s."""


class StatusPublisher:
    """The dispatcher shows the status on its page, and sends no more jobs to the workers that drain."""

    def __init__(self, client: Client, policy: str) -> None:
        self._client = client
        self._policy = policy
        self._sent: object = None
        self._sent_at = 0.0

    def publish(self, now: float, replicas: ReplicaSet, worker_names: Mapping[str, str]) -> None:
        status = {
            "policy": self._policy,
            "wanted": replicas.wanted,
            "ready": len(replicas.ready),
            "reason": replicas.reason,
            "draining": [worker_names[number] for number in replicas.draining if number in worker_names],
        }
        if replicas.fault:
            status["fault"] = replicas.fault
        if status != self._sent or now >= self._sent_at + _REPEAT_S:
            self._client.request("PUT", "/scaling", status)
            self._sent = status
            self._sent_at = now

    def withdraw(self) -> None:
        self._client.request("DELETE", "/scaling")
