"""A profiled service's prediction, in words."""

from aimd_lab.analysis.prediction import PredictedFigure, Prediction
from aimd_lab.analysis.wording import duration, number


def prediction_sentence(prediction: Prediction) -> str:
    def time(figure: PredictedFigure) -> str:
        return f"{duration(figure.middle)} ({duration(figure.low)} to {duration(figure.high)})"

    text = f"Expect the real service to give p50 {time(prediction.p50_s)} and p99 {time(prediction.p99_s)}"
    if cost := prediction.replica_seconds:
        text += f", for {number(cost.middle)} replica-seconds ({number(cost.low)} to {number(cost.high)})"
    return (
        f"{text}. These 95% intervals come from {prediction.runs} more runs, and include the fit's own error."
    )
