"""Collects a live cluster's raw records through its dispatcher."""

import json
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, TypeVar

import msgspec
import numpy as np

from aimd_lab.analysis.clock_steps import UNSURE_S, clock_steps, without_steps
from aimd_lab.analysis.wording import duration
from aimd_lab.runs.run import Columns, Cycles, Floats, Probes, Rates, Requests
from aimd_shared.client import Client
from aimd_shared.errors import AimdError
from aimd_shared.records import ProbeRecord, Record, RequestRecord
from aimd_shared.store.controls import Change
from aimd_shared.store.record_log import RecordReader, StreamEntry

Table = TypeVar("Table", bound=Columns)


class Recorder:
    """Keeps entries as text until the end, since parsing would take CPU from the run that it records."""

    def __init__(self, client: Client, since: float | None = None) -> None:
        """From the present on, or from a time that has passed, by the store's clock."""
        self._client = client
        self._reader = RecordReader(since)
        self._entries: list[tuple[float, StreamEntry]] = []
        """Each entry, after the time at which it was read."""
        self._given = 0
        self.request_count = 0
        if since is None:
            self.poll()

    def poll(self) -> None:
        """Read all that has been written so far."""
        for entry in self._reader.from_http(partial(self._client.request, "GET")):
            self._stop_if_set_back(entry.probes())
            self._entries.append((time.monotonic(), entry))
            if entry.kind == "requests":
                self.request_count += entry.body.count("\n") + 1

    def warnings(self) -> list[str]:
        gap = "Some records expired or were lost before they were read, so requests and cycles are missing."
        return [gap] if self._reader.missed_entries else []

    def requests(self) -> list[RequestRecord]:
        return self._parsed(StreamEntry.requests)

    def refusals(self) -> list[RequestRecord]:
        return self._parsed(StreamEntry.refusals)

    def new_requests(self) -> list[RequestRecord]:
        """Those read since the last call."""
        first, self._given = self._given, len(self._entries)
        return self._parsed(StreamEntry.requests, first)

    def actuation_delays_s(self) -> list[float]:
        return [json.loads(body)["delay_s"] for body in self._bodies("actuation")]

    def changes(self) -> list[Change]:
        return [msgspec.json.decode(body, type=Change) for body in self._bodies("change")]

    def tables(self, start: float, requests: Sequence[RequestRecord]) -> dict[str, Any]:
        """As `Run` takes them: in order of time, which counts from `start` on a clock with no steps."""
        probes = Probes.from_rows(sorted(self._parsed(StreamEntry.probes)))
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
        rows = self._parsed(StreamEntry.cycles)
        cycles = Cycles.from_rows(sorted(rows, key=lambda row: (row.start, len(row.worker), row.worker)))
        if steps:
            cycles = cycles.with_columns(
                period=since_start(cycles.start + cycles.period) - since_start(cycles.start)
            )
        rates = Rates.from_rows(sorted(self._parsed(StreamEntry.rates), key=lambda row: row.time))
        return {
            "requests": served.select(np.lexsort((served.scheduled, known))),
            "cycles": shifted(cycles, "start"),
            "rates": shifted(rates, "time"),
            "probes": shifted(probes, "start"),
        }

    def _stop_if_set_back(self, probes: Sequence[ProbeRecord]) -> None:
        """Times that come round again could not be told from the first ones."""
        step_s = min((probe.clock_step for probe in probes), default=0.0)
        if step_s < -UNSURE_S:
            sure_until = time.monotonic() - 2 * UNSURE_S
            self._entries = [entry for entry in self._entries if entry[0] < sure_until]
            raise AimdError(f"Redis's clock was set back by {duration(-step_s)}")

    def _bodies(self, kind: str) -> Iterator[str]:
        return (entry.body for _, entry in self._entries if entry.kind == kind)

    def _parsed(self, parse: Callable[[StreamEntry], list[Record]], first: int = 0) -> list[Record]:
        return [record for _, entry in self._entries[first:] for record in parse(entry)]
