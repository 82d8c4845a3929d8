"""The cycles, rates and probes of a simulation, kept as columns, which take far less memory than rows."""

from array import array
from math import inf

import numpy as np

from aimd_lab.runs.run import Cycles, Probes, Rates
from aimd_lab.scenarios.plan import MAX_CYCLE_ROWS, Plan, too_many_cycles
from aimd_shared.records import CycleRecord, ProbeRecord

_FEWEST_PROBES = 200
_MOST_PROBES = 4000
_QUEUE_READINGS = 40_000
"""A probe reads every worker's queue, so a run with more workers gets fewer probes."""
_GOLDEN_RATIO = (5**0.5 - 1) / 2
_ROWS_AT_ONCE = 20_000


class SimulatedLog:
    def __init__(self, plan: Plan) -> None:
        self._newest_cycles: list[CycleRecord] = []
        self._older_cycles: list[Cycles] = []
        self._rates = array("d"), list[str](), array("d")
        self._probes: list[ProbeRecord] = []
        affordable = _QUEUE_READINGS // max(len(plan.workers), 1)
        self._probe_count = min(max(affordable, _FEWEST_PROBES), _MOST_PROBES)
        self._slice_s = plan.scenario.duration / self._probe_count

    def add_cycle(self, row: CycleRecord) -> None:
        if len(self._newest_cycles) == _ROWS_AT_ONCE:
            self._older_cycles.append(Cycles.from_rows(self._newest_cycles))
            self._newest_cycles.clear()
            if len(self._older_cycles) * _ROWS_AT_ONCE >= MAX_CYCLE_ROWS:
                raise too_many_cycles()
        self._newest_cycles.append(row)

    def add_rate(self, at: float, name: str, rate: float) -> None:
        times, names, rates = self._rates
        times.append(at)
        names.append(name)
        rates.append(rate)

    def add_probe(self, waiting: int, held: int) -> float:
        """Returns when the next probe is due.

        The run is cut into equal slices with one probe in each. Its place in the slice moves by the
        golden ratio, so that the probes cannot fall in step with a cycle or a periodic load.
        """
        slice_s = self._slice_s
        number = len(self._probes) + 1
        self._probes.append(ProbeRecord((number - 1) * slice_s, slice_s, "", waiting, held))
        return (number + number * _GOLDEN_RATIO % 1) * slice_s if number < self._probe_count else inf

    def take_cycles(self) -> Cycles:
        """In order of time. Each column is freed once it is copied, so that the table is never held twice."""
        parts = [part.as_dict() for part in (*self._older_cycles, Cycles.from_rows(self._newest_cycles))]
        self._older_cycles.clear()
        self._newest_cycles.clear()
        order = np.argsort(np.concatenate([part["start"] for part in parts]), kind="stable")
        return Cycles(*(np.concatenate([part.pop(name) for part in parts])[order] for name in Cycles.dtypes))

    def take_rates(self) -> Rates:
        rates = Rates(*map(np.array, self._rates, Rates.dtypes.values()))
        for column in self._rates:
            del column[:]
        return rates.select(np.argsort(rates.time, kind="stable"))

    def probes(self) -> Probes:
        return Probes.from_rows(self._probes)
