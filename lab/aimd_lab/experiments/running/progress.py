"""Shows how far an experiment has got."""

import sys
import time
from typing import TextIO

from aimd_lab.analysis.wording import counted, printable
from aimd_lab.drivers.simulated.progress import in_notebook
from aimd_shared.runtime.output import with_terminal_codes

_REDRAW_S = 0.2
_PLAIN_LINE_S = 5.0


class RunCounter:
    """One line that redraws itself in a terminal or a notebook. Elsewhere, a line in `log` now and then."""

    def __init__(self, log: TextIO | None) -> None:
        self._redraws = in_notebook() or sys.stderr.isatty()
        self._stream = log
        if log and self._redraws:
            self._stream = sys.stdout if in_notebook() else sys.stderr
        self._began = self._shown_at = time.monotonic()
        self._width = self._done = self._total = self._reused = 0
        self._title = ""
        self._open_ended = False

    def expect(self, runs: int, title: str, open_ended: bool) -> None:
        self._total += runs
        self._title = title
        self._open_ended = open_ended
        self._show()

    def count(self, *, reused: bool = False) -> None:
        self._done += 1
        self._reused += reused
        self._show()

    def say(self, line: str) -> None:
        self.clear()
        self._write(printable(line) + "\n")

    def clear(self) -> None:
        if self._width:
            self._write("\r" + " " * self._width + "\r")
        self._width = 0

    def close(self, where: str) -> None:
        self.clear()
        if self._done:
            share = "" if self._done == self._total else f"{self._done:,} of "
            reused = f", {self._reused:,} of them reused from an earlier start" if self._reused else ""
            took_s = time.monotonic() - self._began
            self.say(f"{share}{counted(self._total, 'run')} in {took_s:,.1f} s {where}{reused}.")

    def _show(self) -> None:
        now = time.monotonic()
        pause_s = _PLAIN_LINE_S
        if self._redraws:
            pause_s = _REDRAW_S if self._width else 0.0
        if now < self._shown_at + pause_s:
            return
        self._shown_at = now
        more = " or more" if self._open_ended else ""
        line = f"{self._title}: {self._done:,} of {self._total:,}{more} runs"
        if (made := self._done - self._reused) and not self._open_ended:
            line += f", about {(now - self._began) / made * (self._total - self._done):,.0f} s left"
        if self._redraws:
            self._write("\r" + line.ljust(self._width))
            self._width = len(line)
        else:
            self.say(line)

    def _write(self, text: str) -> None:
        if self._stream:
            print(text, end="", file=with_terminal_codes(self._stream), flush=True)
