"""A profiled service's prediction, in words."""

from aimd_lab.analysis.prediction import PredictedFigure, Prediction
from aimd_lab.analysis.wording import duration, duration_range, number


def prediction_sentence(prediction: Prediction) -> str:
    def time(figure: PredictedFigure) -> str:
        return f"{duration(figure.middle)} ({duration_range(figure.low, figure.high)})"

    text = (
        f"Expect the real service to have a p99 response time of {time(prediction.p99_s)} "
        f"and a median of {time(prediction.p50_s)}"
    )
    if cost := prediction.replica_seconds:
        text += f", for {number(cost.middle)} replica-seconds ({number(cost.low)} to {number(cost.high)})"
    return f"{text}."


def about_the_prediction(prediction: Prediction) -> str:
    return (
        f"The ranges in brackets are 95% intervals. They come from {prediction.runs} more runs, and include "
        "the error in the service's profile. All other figures here are of one run."
    )
