"""A trace's rate over time, drawn in characters, so that a misreading is seen at a glance."""

import math
from datetime import timedelta

from aimd_shared.workload.traces import Trace

BLOCKS, PLAIN = " ▁▂▃▄▅▆▇█", " ...::::#"
_ROWS = 8
_MARGIN = 13
_ROUND_S = (1, 2, 5, 10, 15, 20, 30, 60, 120, 300, 600, 900, 1200, 1800, 3600, 7200, 10_800, 21_600, 43_200)


def draw_rate(trace: Trace, width: int, marks: str = BLOCKS) -> str:
    """Each bar is the mean rate over its time. A bar with any request is drawn, however low it is."""
    room = max(width - _MARGIN - 1, 5)
    bar_s = _bar_length(trace, room)
    # An interval belongs to the bar that it starts in, even if its row came a little early.
    early_s = trace.interval_s / 2
    bars = max(math.ceil(trace.span_s / bar_s - 0.1 * trace.interval_s / bar_s - 1e-9), 1)
    rates = []
    for bar in range(bars):
        is_last = bar == bars - 1
        requests = trace.requests_between(
            bar * bar_s - early_s, math.inf if is_last else (bar + 1) * bar_s - early_s
        )
        # The last bar may cover very little time, and a few requests would then give a wild rate.
        shortest_s = trace.interval_s or bar_s / 2
        rates.append(requests / (max(trace.span_s - bar * bar_s, shortest_s) if is_last else bar_s))
    top, thickness = max(rates), max(room // bars, 1)
    eighths = [max(round(rate / top * _ROWS * 8), rate > 0) for rate in rates]
    labels = {_ROWS - 1: f"{_short(top)} /s", 0: "0"}
    lines = [
        f"{labels.get(row, ''):>{_MARGIN - 2}} |"
        + "".join(marks[min(max(height - 8 * row, 0), 8)] * thickness for height in eighths).rstrip()
        for row in reversed(range(_ROWS))
    ]
    lines.append(" " * (_MARGIN - 1) + "+" + "-" * bars * thickness)
    left, right = _ends(trace)
    axis = left + " " * max(bars * thickness - len(left) - len(right), 2) + right
    below = [axis] if len(axis) <= room else [f"from {left}", f"to {right}"]
    below.append(f"each bar is the mean of {bar_s:,.10g} s")
    indent = " " * max(min(_MARGIN, width - 1 - max(map(len, below))), 0)
    return "\n".join([*lines, *(indent + text for text in below)])


def _bar_length(trace: Trace, room: int) -> float:
    """A whole number of intervals, or a round time, so that no bar holds more rows than its neighbour."""
    least_s = trace.span_s / room
    if trace.interval_s:
        return max(math.ceil(least_s / trace.interval_s - 1e-9), 1) * trace.interval_s
    fractions = () if trace.resolution_s >= 1 else (0.001, 0.01, 0.1, 0.2, 0.5)
    least_s = max(least_s, trace.span_s / max(len(trace.times) - 1, 1))
    return next((s for s in (*fractions, *_ROUND_S) if s >= least_s), math.ceil(least_s / 86_400) * 86_400)


def _short(rate: float) -> str:
    return f"{rate:,.0f}" if 100 <= rate < 1e6 else f"{rate:.3g}"


def _ends(trace: Trace) -> tuple[str, str]:
    if trace.start is None or trace.start.year > 9980:
        return "0 s", f"{round(trace.span_s, 3):,.12g} s"
    end = trace.start + timedelta(seconds=trace.span_s)
    return f"{trace.start:%Y-%m-%d %H:%M:%S}", f"{end:%Y-%m-%d %H:%M:%S}"
