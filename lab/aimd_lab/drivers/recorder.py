"""Collects a live cluster's raw records through its dispatcher."""

import json
import time
from collections.abc import Iterator, Sequence
from typing import Any, TypeVar

import msgspec
import numpy as np

from aimd_lab.analysis.clock_steps import UNSURE_S, clock_steps, without_steps
from aimd_lab.analysis.wording import duration
from aimd_lab.runs.run import Columns, Cycles, Floats, Probes, Rates, Requests
from aimd_shared.client import Client
from aimd_shared.errors import AimdError
from aimd_shared.records import CycleRecord, ProbeRecord, RateRecord, Record, RequestRecord, parse_record
from aimd_shared.store.controls import Change
from aimd_shared.store.entry import parse_requests

Table = TypeVar("Table", bound=Columns)


class Recorder:
    """Keeps entries as text until the end, since parsing would take CPU from the run that it records."""

    def __init__(self, client: Client, since: float | None = None) -> None:
        """From the present on, or from a time that has passed, by the store's clock."""
        self._client = client
        page = client.request("GET", "/records")
        self._cursor: str = page["cursor"]
        self._number: int = page["newest"]
        if since is not None:
            cursor = f"{max(int(since * 1000), 0)}-0"
            if entries := client.request("GET", f"/records?after={cursor}")["entries"]:
                self._cursor, self._number = cursor, entries[0][0] - 1
        self._entries: list[tuple[float, str, str]] = []
        """When each was read, its kind and its body."""
        self._has_gap = False
        self._given = 0
        self.request_count = 0

    def poll(self) -> None:
        """Read all that has been written so far."""
        target = None
        while target is None or self._number < target:
            page = self._client.request("GET", f"/records?after={self._cursor}")
            target = page["newest"] if target is None else target
            for number, kind, body in page["entries"]:
                if kind == "probes":
                    self._stop_if_set_back(body)
                self._has_gap |= number != self._number + 1
                self._number = number
                self._entries.append((time.monotonic(), kind, body))
                self.request_count += body.count("\n") + 1 if kind == "requests" else 0
            self._cursor = page["cursor"]
            if not page["entries"]:
                self._has_gap |= self._number != target
                self._number = target

    def warnings(self) -> list[str]:
        gap = "Some records expired or were lost before they were read, so requests and cycles are missing."
        return [gap] if self._has_gap else []

    def requests(self) -> list[RequestRecord]:
        return [record for body in self._bodies("requests") for record in parse_requests(body)]

    def refusals(self) -> list[RequestRecord]:
        return [record for body in self._bodies("refused") for record in parse_requests(body)]

    def new_requests(self) -> list[RequestRecord]:
        """Those read since the last call."""
        first, self._given = self._given, len(self._entries)
        return [record for body in self._bodies("requests", first) for record in parse_requests(body)]

    def actuation_delays_s(self) -> list[float]:
        return [json.loads(body)["delay_s"] for body in self._bodies("actuation")]

    def changes(self) -> list[Change]:
        return [msgspec.json.decode(body, type=Change) for body in self._bodies("change")]

    def tables(self, start: float, requests: Sequence[RequestRecord]) -> dict[str, Any]:
        """As `Run` takes them: in order of time, which counts from `start` on a clock with no steps."""
        probes = Probes.from_rows(sorted(self._rows("probes", ProbeRecord)))
        steps = [step for step in clock_steps(probes) if step[0] > start]

        def since_start(times: Floats) -> Floats:
            # Adding zero turns a rounded -0.0 into 0.0.
            return np.round(without_steps(times, steps) - start, 6) + 0.0

        def shifted(table: Table, *columns: str) -> Table:
            return table.with_columns(**{name: since_start(getattr(table, name)) for name in columns})

        served = shifted(
            Requests.from_rows(requests), "scheduled", "arrived", "admitted", "started", "finished"
        )
        known = np.where(np.isnan(served.arrived), served.scheduled, served.arrived)
        rows = [parse_record(CycleRecord, json.loads(body)) for body in self._bodies("cycle")]
        cycles = Cycles.from_rows(sorted(rows, key=lambda row: (row.start, len(row.worker), row.worker)))
        if steps:
            cycles = cycles.with_columns(
                period=since_start(cycles.start + cycles.period) - since_start(cycles.start)
            )
        rates = Rates.from_rows(sorted(self._rows("rates", RateRecord), key=lambda row: row.time))
        return {
            "requests": served.select(np.lexsort((served.scheduled, known))),
            "cycles": shifted(cycles, "start"),
            "rates": shifted(rates, "time"),
            "probes": shifted(probes, "start"),
        }

    def _stop_if_set_back(self, body: str) -> None:
        """Times that come round again could not be told from the first ones."""
        step_s = min(parse_record(ProbeRecord, row).clock_step for row in json.loads(body))
        if step_s < -UNSURE_S:
            sure_until = time.monotonic() - 2 * UNSURE_S
            self._entries = [entry for entry in self._entries if entry[0] < sure_until]
            raise AimdError(f"Redis's clock was set back by {duration(-step_s)}")

    def _bodies(self, wanted: str, first: int = 0) -> Iterator[str]:
        return (body for _, kind, body in self._entries[first:] if kind == wanted)

    def _rows(self, kind: str, record: type[Record]) -> list[Record]:
        return [parse_record(record, row) for body in self._bodies(kind) for row in json.loads(body)]
