"""A worker's estimate of the rate at which it is sent requests."""

from collections.abc import Sequence
from math import exp, sqrt

WINDOWS_S = (0.2, 1.5, 11.0)
RISE_SIGMAS, FALL_SIGMAS = 2.5, 2.0
_FOLLOWED = 0.85
"""When the load changes, the estimate moves to the edge of the shorter window's confidence interval, and
then this share of the remaining way to that window's own rate."""
_LEAST_VARIANCE = 0.26


class OwnLoad:
    """The mean over the longest window, unless a shorter one differs by more than chance explains."""

    def __init__(self, now: float, admitted: int, windows_s: Sequence[float] = WINDOWS_S) -> None:
        self._windows_s = windows_s
        self._counts, self._spans_s = [0.0] * len(windows_s), [0.0] * len(windows_s)
        # Start the clock one window early, or the first request alone would look like an infinite rate.
        self._seen_at, self._admitted = now - WINDOWS_S[0], admitted

    def update(self, now: float, admitted: int) -> float:
        counts, spans_s = self._counts, self._spans_s
        elapsed_s, new = now - self._seen_at, admitted - self._admitted
        self._seen_at, self._admitted = now, admitted
        for index, window_s in enumerate(self._windows_s):
            kept = exp(-elapsed_s / window_s)
            counts[index] = kept * counts[index] + new
            spans_s[index] = kept * spans_s[index] + elapsed_s
        rate = counts[-1] / spans_s[-1]
        for index in reversed(range(len(counts) - 1)):
            span_s = spans_s[index]
            recent, sigma = counts[index] / span_s, sqrt(rate * span_s + _LEAST_VARIANCE) / span_s
            edge = min(max(rate, recent - RISE_SIGMAS * sigma), recent + FALL_SIGMAS * sigma)
            if edge != rate:
                # The load has changed, so the longer windows forget what came before.
                rate = edge + _FOLLOWED * (recent - edge)
                for longer in range(index + 1, len(counts)):
                    counts[longer], spans_s[longer] = rate * span_s, span_s
        return rate
