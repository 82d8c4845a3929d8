"""A profiled service's prediction, in words."""

from aimd_lab.analysis.prediction import PredictedFigure, Prediction
from aimd_lab.analysis.replicas import cost_at
from aimd_lab.analysis.wording import duration, duration_range, money, number


def prediction_sentence(prediction: Prediction, price: float | None) -> str:
    def time(figure: PredictedFigure) -> str:
        return f"{duration(figure.middle)} ({duration_range(figure.low, figure.high)})"

    text = (
        f"Expect the real service to have a p99 response time of {time(prediction.p99_s)} "
        f"and a median of {time(prediction.p50_s)}"
    )
    cost = prediction.replica_seconds
    if cost and price is not None:
        low, middle, high = (money(cost_at(price, each)) for each in (cost.low, cost.middle, cost.high))
        text += f", at a cost of {middle}" + ("" if low == high else f" ({low} to {high})")
    elif cost:
        text += f", for {number(cost.middle)} replica-seconds ({number(cost.low)} to {number(cost.high)})"
    return f"{text}."


def about_the_prediction(prediction: Prediction) -> str:
    return (
        f"The figures to expect are the middle of {prediction.runs} more runs, which vary the service "
        "within the error of its profile. The brackets are 95% intervals. All other figures are of one run, "
        "with the service exactly as profiled, so they differ a little."
    )
