"""Measures what a scaling policy is told: the arrivals, the backlog and each replica's work."""

from collections.abc import Mapping
from functools import partial
from math import isnan
from typing import Any

from aimd_shared.client import Client
from aimd_shared.control.scaling.replica_set import Demand, Served
from aimd_shared.store.record_log import RecordReader


class DemandMeter:
    """Its totals count from its creation."""

    def __init__(self, client: Client) -> None:
        self._get = partial(client.request, "GET")
        self._reader = RecordReader()
        # The first read only finds the end of the records.
        list(self._reader.from_http(self._get))
        self._accepted: int = client.state()["jobs"]["accepted"]
        self._arrived = 0
        self._request_s = 0.0
        self._sampled_at = 0.0
        self._unfinished = 0

    def sample(self, now: float, state: Mapping[str, Any], held: Mapping[str, int]) -> Demand:
        """`state` is a fresh GET /state, and `held` has each replica's unfinished requests."""
        accepted, unfinished = state["jobs"]["accepted"], state["jobs"]["unfinished"]
        # A Redis that has come back empty counts from 0 again.
        self._arrived += max(accepted - self._accepted, 0)
        self._request_s += (now - self._sampled_at) * (self._unfinished + unfinished) / 2
        self._accepted = accepted
        self._sampled_at = now
        self._unfinished = unfinished
        return Demand(self._arrived, unfinished, state["batch_queue"], self._request_s, held)

    def add_served(self, totals: Mapping[str, Served]) -> None:
        """Add the requests served since the last call to `totals`, which is keyed by worker name."""
        for entry in self._reader.from_http(self._get):
            for request in entry.requests():
                # A job that expired or was cancelled in a worker's queue took none of its time.
                if not isnan(request.started) and (served := totals.get(request.worker)):
                    served.requests += 1
                    served.work += request.size
