"""Shows how far a long simulation has got, on standard error."""

import sys
import time
from typing import Self

_REDRAW_S = 0.2
_PLAIN_LINE_S = 5.0
_UNITS = (("days", 86_400), ("hours", 3600), ("minutes", 60), ("seconds", 1))


def in_notebook() -> bool:
    return type(sys.stdout).__module__.startswith("ipykernel")


class SimulationProgress:
    """One line that redraws itself in a terminal or a notebook, and elsewhere a line every few seconds.

    Call it with the simulated time. A run that is over before the first line is due shows nothing.
    """

    def __init__(self, duration_s: float, title: str = "Simulated") -> None:
        self._duration_s = duration_s
        self._title = title
        # A notebook shows standard error as a red box, even once the line is wiped.
        self._stream = sys.stdout if in_notebook() else sys.stderr
        self._redraws = in_notebook() or sys.stderr.isatty()
        self._show_at = 0.0
        self._began: float | None = None
        self._width = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._width:
            print("\r" + " " * self._width, end="\r", file=self._stream, flush=True)

    def __call__(self, simulated_s: float) -> None:
        now = time.monotonic()
        if self._began is None and simulated_s:
            # Not from the start, since the first run on a machine begins by compiling.
            self._began = now
            self._show_at = now + (1.0 if self._redraws else _PLAIN_LINE_S)
        if self._began is None or now < self._show_at:
            return
        self._show_at = now + (_REDRAW_S if self._redraws else _PLAIN_LINE_S)
        unit, unit_s = next((each for each in _UNITS if self._duration_s >= 2 * each[1]), _UNITS[-1])
        line = f"{self._title} {simulated_s / unit_s:,.1f} of {self._duration_s / unit_s:,.1f} {unit}"
        line += f", about {(now - self._began) * max(self._duration_s / simulated_s - 1, 0):,.0f} s left"
        if self._redraws:
            self._width = max(self._width, len(line))
            print("\r" + line.ljust(self._width), end="", file=self._stream, flush=True)
        else:
            print(line, file=self._stream, flush=True)
