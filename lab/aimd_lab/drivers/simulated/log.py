"""The cycles, rates and probes of a simulation, kept as columns, which take far less memory than rows."""

from array import array
from math import inf

import numpy as np

from aimd_lab.runs.run import Cycles, Probes, Rates
from aimd_lab.scenarios.plan import MAX_CYCLE_ROWS, Plan, too_many_cycles
from aimd_shared.records import CycleRecord, ProbeRecord

_MOST_SAMPLES, _FEWEST_SAMPLES, _LOOKS = 4000, 200, 40_000
_GOLDEN = (5**0.5 - 1) / 2
_ROWS_AT_ONCE = 20_000


class SimulatedLog:
    def __init__(self, plan: Plan) -> None:
        self._newest_cycles: list[CycleRecord] = []
        self._older_cycles: list[Cycles] = []
        self._rates = array("d"), list[str](), array("d")
        self._probes: list[ProbeRecord] = []
        self._samples = min(max(_LOOKS // max(len(plan.workers), 1), _FEWEST_SAMPLES), _MOST_SAMPLES)
        self._slice_s = plan.scenario.duration / self._samples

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
        """Returns when the next is due: in the next slice, at a place that keeps step with nothing."""
        slice_s, number = self._slice_s, len(self._probes) + 1
        self._probes.append(ProbeRecord((number - 1) * slice_s, slice_s, "", waiting, held))
        return (number + number * _GOLDEN % 1) * slice_s if number < self._samples else inf

    def take_cycles(self) -> Cycles:
        parts = [part.as_dict() for part in (*self._older_cycles, Cycles.from_rows(self._newest_cycles))]
        self._older_cycles, self._newest_cycles = [], []
        order = np.argsort(np.concatenate([part["start"] for part in parts]), kind="stable")
        return Cycles(*(np.concatenate([part.pop(name) for part in parts])[order] for name in Cycles.dtypes))

    def take_rates(self) -> Rates:
        rates = Rates(*map(np.array, self._rates, Rates.dtypes.values()))
        for column in self._rates:
            del column[:]
        return rates.select(np.argsort(rates.time, kind="stable"))

    def probes(self) -> Probes:
        return Probes.from_rows(self._probes)
