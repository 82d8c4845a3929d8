"""Shows how far an experiment has got."""

import sys
import time
from typing import TextIO

from aimd_lab.analysis.wording import counted

_REDRAW_S, _PLAIN_LINE_S = 0.2, 5.0


class RunCounter:
    """One line that redraws itself in a terminal or a notebook. Elsewhere, a line in `log` now and then."""

    def __init__(self, log: TextIO | None) -> None:
        in_notebook = type(sys.stdout).__module__.startswith("ipykernel")
        self._redraws = in_notebook or sys.stderr.isatty()
        self._stream = log and (sys.stdout if in_notebook else sys.stderr if self._redraws else log)
        self._began = self._shown_at = time.monotonic()
        self._width = self._done = self._total = self._reused = 0
        self._stage, self._open_ended = "", False

    def expect(self, runs: int, stage: str, open_ended: bool) -> None:
        self._total += runs
        self._stage, self._open_ended = stage, open_ended
        self._show()

    def count(self, *, reused: bool = False) -> None:
        self._done += 1
        self._reused += reused
        self._show()

    def say(self, line: str) -> None:
        self.clear()
        self._write(line + "\n")

    def clear(self) -> None:
        if self._width:
            self._write("\r" + " " * self._width + "\r")
        self._width = 0

    def close(self, where: str) -> None:
        self.clear()
        if self._done:
            share = "" if self._done == self._total else f"{self._done:,} of "
            reused = f", {self._reused:,} of them reused from an earlier start" * bool(self._reused)
            took_s = time.monotonic() - self._began
            self.say(f"{share}{counted(self._total, 'run')} in {took_s:,.1f} s {where}{reused}.")

    def _show(self) -> None:
        now = time.monotonic()
        if now < self._shown_at + (_REDRAW_S * bool(self._width) if self._redraws else _PLAIN_LINE_S):
            return
        self._shown_at = now
        line = f"{self._stage}: {self._done:,} of {self._total:,}{' or more' * self._open_ended} runs"
        if (made := self._done - self._reused) and not self._open_ended:
            line += f", about {(now - self._began) / made * (self._total - self._done):,.0f} s left"
        if self._redraws:
            self._write("\r" + line.ljust(self._width))
            self._width = len(line)
        else:
            self.say(line)

    def _write(self, text: str) -> None:
        if self._stream:
            self._stream.write(text)
            self._stream.flush()
