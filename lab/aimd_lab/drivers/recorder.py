"""Collects a live cluster's raw records through its dispatcher."""

import json
from typing import Any, TypeVar

import numpy as np

from aimd_lab.runs.run import Columns, Cycles, Probes, Rates, Requests
from aimd_shared.client import Client
from aimd_shared.records import CycleRecord, ProbeRecord, RateRecord, Record, RequestRecord, parse_record
from aimd_shared.store.entry import parse_requests

Table = TypeVar("Table", bound=Columns)


class Recorder:
    """Keeps entries as text until the end, since parsing would take CPU from the run that it records."""

    def __init__(self, client: Client) -> None:
        self._client = client
        page = client.request("GET", "/records")
        self._cursor: str = page["cursor"]
        self._number: int = page["newest"]
        self._bodies: dict[str, list[str]] = {"requests": [], "cycle": [], "actuation": []}
        self._has_gap = False
        self._given = 0
        self.request_count = 0

    def poll(self) -> None:
        """Read all that has been written so far."""
        target = None
        while target is None or self._number < target:
            page = self._client.request("GET", f"/records?after={self._cursor}")
            target = page["newest"] if target is None else target
            self._cursor = page["cursor"]
            for number, kind, body in page["entries"]:
                self._has_gap |= number != self._number + 1
                self._number = number
                self._bodies.setdefault(kind, []).append(body)
                self.request_count += body.count("\n") + 1 if kind == "requests" else 0
            if not page["entries"]:
                self._has_gap |= self._number != target
                self._number = target

    def warnings(self) -> list[str]:
        gap = "Some records expired or were lost before they were read, so requests and cycles are missing."
        return [gap] if self._has_gap else []

    def requests(self) -> list[RequestRecord]:
        return [record for body in self._bodies["requests"] for record in parse_requests(body)]

    def new_requests(self) -> list[RequestRecord]:
        """Those read since the last call."""
        bodies = self._bodies["requests"][self._given :]
        self._given += len(bodies)
        return [record for body in bodies for record in parse_requests(body)]

    def cycles(self) -> list[CycleRecord]:
        return [parse_record(CycleRecord, json.loads(body)) for body in self._bodies["cycle"]]

    def rates_and_probes(self, start: float) -> dict[str, Any]:
        """The tables, as `Run` takes them, with times counted from `start`."""
        rates = sorted(self._rows("rates", RateRecord), key=lambda record: record.time)
        return {
            "rates": _shifted(Rates.from_rows(rates), start, ("time",)),
            "probes": _shifted(
                Probes.from_rows(sorted(self._rows("probes", ProbeRecord))), start, ("start",)
            ),
        }

    def _rows(self, kind: str, record: type[Record]) -> list[Record]:
        return [parse_record(record, row) for body in self._bodies.get(kind, ()) for row in json.loads(body)]

    def actuation_delays_s(self) -> list[float]:
        return [json.loads(body)["delay_s"] for body in self._bodies["actuation"]]


def requests_from(start: float, records: list[RequestRecord]) -> Requests:
    """The table, in order of arrival, with times counted from `start`."""
    table = _shifted(
        Requests.from_rows(records), start, ("scheduled", "arrived", "admitted", "started", "finished")
    )
    known = np.where(np.isnan(table.arrived), table.scheduled, table.arrived)
    return table.select(np.lexsort((table.scheduled, known)))


def cycles_from(start: float, records: list[CycleRecord]) -> Cycles:
    records = sorted(records, key=lambda record: (record.start, len(record.worker), record.worker))
    return _shifted(Cycles.from_rows(records), start, ("start",))


def _shifted(table: Table, start: float, columns: tuple[str, ...]) -> Table:
    # Adding zero turns a rounded -0.0 into 0.0.
    return table.with_columns(**{name: np.round(getattr(table, name) - start, 6) + 0.0 for name in columns})
