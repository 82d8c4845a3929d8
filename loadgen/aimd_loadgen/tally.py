"""What the generator has sent, and how late."""

from collections import Counter
from collections.abc import Iterable, Iterator
from math import ceil, log

from prometheus_client.core import CounterMetricFamily, Metric

from aimd_shared.records import GeneratorReport
from aimd_shared.runtime.monitoring import Histogram, counter, split_by

_LAG_STEP = 1.01
"""Lags are counted in buckets that are 1% apart, so that an endless run uses a fixed amount of memory."""
_LAG_FLOOR_S = 1e-6
_PER_LOG = 1 / log(_LAG_STEP)


class SendTally:
    def __init__(self) -> None:
        self.sent = self.accepted = self.rejected = self.missed = self.retried = self.shed = 0
        self._first_tries_answered = 0
        self._histogram = Histogram()
        self._classes: Counter[int] = Counter()
        self._worst_s = self._last_s = 0.0

    def on_sent(self, lags_s: list[float]) -> None:
        self.sent += len(lags_s)
        self._worst_s, self._last_s = max(self._worst_s, lags_s[0]), lags_s[-1]
        self._classes.update([ceil(log(lag + _LAG_FLOOR_S) * _PER_LOG) for lag in lags_s])
        self._histogram.observe(*lags_s)

    def on_answer(self, count: int, refused: int | None, *, retries: bool) -> None:
        """`refused` is None if the whole batch was turned away by anything but the overload policy."""
        rejected = count if refused is None else refused
        self.accepted += count - rejected
        self.rejected += rejected
        self.shed += refused or 0
        if retries:
            self.retried += count
        elif refused is not None:
            self._first_tries_answered += count

    def report(self, planned_s: float) -> GeneratorReport:
        """`planned_s` is how long the schedule gave the requests that were sent or missed."""
        scheduled = self.sent + self.missed
        return GeneratorReport(
            scheduled=scheduled,
            accepted=self.accepted,
            rejected=self.rejected,
            target_rate=scheduled / planned_s if planned_s else 0.0,
            achieved_rate=self._first_tries_answered / (planned_s + self._last_s) if planned_s else 0.0,
            lag_p50_s=self._quantile(0.5),
            lag_p99_s=self._quantile(0.99),
            lag_max_s=self._worst_s,
            missed=self.missed,
            retried=self.retried,
            shed=self.shed,
        )

    def metrics(self) -> Iterable[Metric]:
        outcomes = {"accepted": self.accepted, "rejected": self.rejected, "missed": self.missed}
        return (
            counter("aimd_loadgen_sent_requests", "Requests sent.", self.sent),
            counter("aimd_loadgen_retries", "Further tries, after a refusal or a time-out.", self.retried),
            split_by(
                CounterMetricFamily,
                "aimd_loadgen_requests",
                "Requests answered, or never sent.",
                "outcome",
                outcomes,
            ),
            self._histogram.metric("aimd_loadgen_lag_seconds", "From a request's schedule to its send."),
        )

    def _quantile(self, share: float) -> float:
        return next(
            (min(lag, self._worst_s) for lag, seen in self._cumulative() if seen >= share * self.sent),
            0.0,
        )

    def _cumulative(self) -> Iterator[tuple[float, int]]:
        seen = 0
        for number in sorted(self._classes):
            seen += self._classes[number]
            yield _LAG_STEP**number, seen
