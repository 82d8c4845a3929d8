"""The arrival rate, estimated from the count of requests so far."""

from collections import deque
from math import sqrt

SAMPLE_S = 0.02
MEMORY_S = 3.0
"""A steady load is averaged over this many seconds."""
CHANGE_SIGMAS = 3.0
"""A count this many Poisson standard deviations from the estimate means that the load has changed."""
_SAMPLES = 25


class LoadEstimate:
    """Averages while the load is steady, and forgets at once when it changes."""

    def __init__(self, now: float, arrived: int, guess: float = 0.0) -> None:
        self.rate = guess
        self._averaged_s = 0.0
        self._latest = self._updated = (now, arrived)
        self._samples = deque([self._latest], maxlen=_SAMPLES)

    def observe(self, now: float, arrived: int) -> None:
        self._latest = (now, arrived)
        if now >= self._samples[-1][0] + SAMPLE_S:
            self._samples.append(self._latest)

    def update(self) -> None:
        """Take in what has arrived since the last update."""
        count, span_s = _between(self._updated, self._latest)
        if span_s > 0:
            expected = self.rate * span_s
            # The square root of a Poisson count has a standard deviation of about 0.5, whatever its mean.
            if 2 * abs(sqrt(count) - sqrt(expected)) > CHANGE_SIGMAS:
                self._averaged_s = 0.0
            self.rate = (self.rate * self._averaged_s + count) / (self._averaged_s + span_s)
            self._averaged_s = min(self._averaged_s + span_s, MEMORY_S)
            self._updated = self._latest

    def update_for_surge(self) -> None:
        """Find when the load rose, and measure it from there."""
        latest = self._latest
        samples = [sample for sample in self._samples if sample[0] < latest[0]]

        def surprise(index: int) -> float:
            count, span_s = _between(samples[index], latest)
            return (count - self.rate * span_s) / sqrt(span_s)

        if len(samples) > 1:
            # Skip the surge's first sample: it may be a single batch, which says nothing about the rate.
            onset = max(range(len(samples) - 1), key=surprise)
            count, span_s = _between(samples[onset + 1], latest)
            if count > self.rate * span_s:
                self.rate, self._averaged_s = count / span_s, span_s
        self._updated = latest


def _between(earlier: tuple[float, int], later: tuple[float, int]) -> tuple[int, float]:
    return max(later[1] - earlier[1], 0), later[0] - earlier[0]
