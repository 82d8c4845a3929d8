"""What a simulation of a profiled service predicts, with intervals that include the fit's own error."""

from dataclasses import dataclass
from math import exp, hypot, log1p

import numpy as np

from aimd_lab.analysis.statistics import student_t
from aimd_lab.runs.run import Run

_LEAST_FREEDOM = 9
"""The repeats spread the fit's error evenly, so a few of them tell more than as many random samples would."""


@dataclass(frozen=True)
class PredictedFigure:
    """A measurement of the same length should fall between `low` and `high` 19 times in 20."""

    low: float
    middle: float
    high: float


@dataclass(frozen=True)
class Prediction:
    runs: int
    mean_s: PredictedFigure
    p50_s: PredictedFigure
    p95_s: PredictedFigure
    p99_s: PredictedFigure
    replica_seconds: PredictedFigure | None
    """None with no autoscaler."""


def prediction(run: Run) -> Prediction | None:
    fit = run.scenario.service.fit if run.scenario and run.scenario.service else None
    if not fit or len(run.repeats) < 2:
        return None

    def figure(name: str, model_error: float) -> PredictedFigure:
        # Near saturation a figure can double far more easily than it can halve, hence logarithms.
        logs = np.log([max(repeat.get(name, 0.0), 1e-9) for repeat in run.repeats])
        middle = float(np.median(logs))
        below, above = (
            float(np.sqrt(2 * np.mean(side(logs - middle, 0) ** 2))) for side in (np.minimum, np.maximum)
        )
        width = student_t(max(len(logs) - 1, _LEAST_FREEDOM))
        low, high = middle - width * hypot(below, model_error), middle + width * hypot(above, model_error)
        return PredictedFigure(exp(low), exp(middle), exp(min(high, 50)))

    # The held-out p99's error is mostly chance, which the repeats already have. So use the median's.
    model_error = abs(log1p(max(fit.p50_error, -0.9))) / 2
    times = {name: figure(name, model_error) for name in ("mean_s", "p50_s", "p95_s", "p99_s")}
    cost = figure("replica_seconds", 0.0) if "replica_seconds" in run.repeats[0] else None
    return Prediction(len(run.repeats), **times, replica_seconds=cost)
