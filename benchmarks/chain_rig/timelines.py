"""The real runs and the simulated ones in one form, read from the benchmark's folder."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from aimd_lab.runs.run import Floats
from chain_rig.experiment import DURATION_S, FIRST_REPLICAS, RUNS


@dataclass(frozen=True)
class ChainTimeline:
    """Times are seconds from the HPA's creation."""

    changed_at: Floats
    replicas: Floats
    """The count that the HPA wanted from each of those times on."""
    due: Floats
    answered: Floats
    """A response time counts from when the request was due, so a late client hides no delay."""
    failed: int = 0
    most_lag_s: float = 0.0
    """How late the client sent its latest request."""

    def replica_seconds(self) -> float:
        return float((np.diff(self.changed_at, append=DURATION_S) * self.replicas).sum())

    def response_s(self, percent: float, start_s: float = 0, end_s: float = DURATION_S) -> float:
        inside = (self.due >= start_s) & (self.due < end_s)
        return float(np.percentile((self.answered - self.due)[inside], percent))

    def replicas_at(self, times: Floats) -> Floats:
        return self.replicas[np.searchsorted(self.changed_at, times, side="right") - 1]


def predicted_timelines(folder: Path) -> list[ChainTimeline]:
    timelines = json.loads((folder / "prediction.json").read_text())["timelines"]
    return [ChainTimeline(**{name: np.array(values) for name, values in each.items()}) for each in timelines]


def real_timelines(folder: Path) -> list[ChainTimeline]:
    runs = json.loads((folder / "runs.json").read_text())
    if json.loads((folder / "prediction.json").read_text())["written_at"] > runs["counts"][0][0]:
        raise SystemExit(f"the prediction in {folder} was made after the runs began")
    timelines = []
    for name in RUNS:
        zero = runs["zeros"][name]
        changes = [(0, FIRST_REPLICAS)] + [
            (at - zero, wanted)
            for at, namespace, wanted, _ in runs["counts"]
            if namespace == name and 0 < at - zero < DURATION_S
        ]
        requests = np.loadtxt(folder / f"{name}.csv", delimiter=",", skiprows=1)
        due, sent, answered, status = requests[requests[:, 0] >= 0].T
        done = status == 200
        failed, lag_s = int((~done).sum()), float((sent - due).max())
        timelines.append(ChainTimeline(*np.array(changes).T, due[done], answered[done], failed, lag_s))
    return timelines
