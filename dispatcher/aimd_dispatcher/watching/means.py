"""Moving means of latency, worked out from the running totals that workers and the ledger keep."""

from collections import deque
from collections.abc import Mapping

import msgspec

from aimd_dispatcher.watching.state import WorkerState
from aimd_shared.store.overview import WorkerStatus

MEAN_OVER_S = 15.0
RECENT_S = 2.0
Sums = Mapping[str, float]


class LatencyMeans(msgspec.Struct, omit_defaults=True):
    """Means in seconds. Latency ends half way through service, and response time when a request finishes.

    The means over 15 s leave out the warm-up.
    """

    measured: float | None = None
    formula: float | None = None
    explained: float | None = None
    """These three are latencies over 15 s. They trail the present, since they need whole cycles."""
    recent: float | None = None
    """The latency of the requests that finished in the last 2 s."""
    response: float | None = None
    """The response time of the requests that finished in the last 15 s."""
    recent_response: float | None = None
    """The response time of the requests that finished in the last 2 s."""


class RecentIncrease:
    """How much some running totals grew in the last few seconds. A total that falls has been reset."""

    def __init__(self, over_s: float) -> None:
        self._over_s = over_s
        self._samples: deque[tuple[float, Sums]] = deque()

    def add(self, now: float, totals: Sums, *, restart: bool = False) -> dict[str, float]:
        """With `restart`, growth is counted from these totals on."""
        samples = self._samples
        if restart or (
            samples and any(totals.get(key, 0.0) < value for key, value in samples[-1][1].items())
        ):
            samples.clear()
        samples.append((now, totals))
        while len(samples) > 2 and samples[1][0] <= now - self._over_s:
            samples.popleft()
        first = samples[0][1]
        return {key: value - first.get(key, 0.0) for key, value in totals.items()}


class WorkerWindows:
    """The growth of one worker's totals, over each of the windows that the page shows."""

    def __init__(self) -> None:
        self._cycles = RecentIncrease(MEAN_OVER_S)
        self._responses = RecentIncrease(MEAN_OVER_S)
        self._recent = RecentIncrease(RECENT_S)
        self._since_last_frame = RecentIncrease(0.0)

    def add(
        self,
        now: float,
        worker: WorkerState,
        status: WorkerStatus,
        *,
        warming_up: bool,
        ledger_warming_up: bool,
    ) -> dict[str, float]:
        """Pairs of a sum and its count, such as `recent_s` and `recent`, for `means_of`."""
        latency_s, count = status.latency_sum
        recent = {"recent_s": latency_s, "recent": count}
        responses = {}
        if status.response_sum_s is not None:
            recent |= {"recent_response_s": status.response_sum_s, "recent_response": count}
            responses = {"response_s": status.response_sum_s, "response": count}
        return (
            self._cycles.add(now, _worker_sums(worker) | _ledger_sums(worker), restart=ledger_warming_up)
            | self._responses.add(now, responses, restart=warming_up)
            | self._recent.add(now, recent)
        )

    def last_cycle(self, now: float, worker: WorkerState) -> tuple[float, float | None] | None:
        """The measured latency and the formula's, if the worker has reported a cycle since the last call."""
        grown = self._since_last_frame.add(now, _worker_sums(worker))
        measured = _mean(grown, "own")
        return None if measured is None else (measured, _mean(grown, "own_formula"))


def means_of(grown: Sums, has_formula: bool) -> LatencyMeans:
    """From the ledger, whose three means cover the same requests, or else from the workers' own totals."""
    measured, formula = ("measured", "formula") if grown.get("measured") else ("own", "own_formula")
    return LatencyMeans(
        measured=_mean(grown, measured),
        formula=_mean(grown, formula) if has_formula else None,
        explained=_mean(grown, "explained"),
        recent=_mean(grown, "recent"),
        # Only the ledger knows the response times of a worker of an earlier release.
        response=_mean(grown, "response" if "response" in grown else "ledger_response"),
        recent_response=_mean(grown, "recent_response"),
    )


def _worker_sums(worker: WorkerState) -> dict[str, float]:
    own = worker.latency
    return {
        "own_s": own.measured_s,
        "own": own.measured_requests,
        "own_formula_s": own.formula_s,
        "own_formula": own.formula_requests,
    }


def _ledger_sums(worker: WorkerState) -> dict[str, float]:
    ledger = worker.ledger
    if ledger is None:
        return {}
    return {
        "measured_s": ledger.measured_s,
        "measured": ledger.requests,
        "ledger_response_s": ledger.response_s,
        "ledger_response": ledger.requests,
        "explained_s": ledger.explained_s,
        "explained": ledger.requests,
        "formula_s": ledger.formula_s,
        "formula": ledger.formula_requests,
    }


def _mean(grown: Sums, name: str) -> float | None:
    return round(grown[f"{name}_s"] / grown[name], 5) if grown.get(name, 0) > 0 else None
